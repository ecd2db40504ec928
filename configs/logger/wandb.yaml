type: wandb
project: pp-ebm
offline: false
