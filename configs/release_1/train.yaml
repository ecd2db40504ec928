# The first release's defaults, with which its unfinished runs resume. Never edit the files of this folder.
# Before you change a value in any other config that training reads, copy that file here as it was released.
defaults:
  - _self_
  - profile: short
  - energy: labels
  - fit: detection
  - sampler: jump_diffusion
  - logger: tensorboard
output: outputs/train
stages: [network, mining, energy, calibration, evaluation]
start_from: null
maps_dir: ${output}/maps
plugins: []
seed: 0
device: auto
devices: 1
sweep_name: sweep
shape: null
classes: null
bands: null
data:
  root: null
  usual_places: []
  synthetic: null
  gsd: null
  scale: null
  hold_out_one_in: 8
  tune_one_in: 4
network:
  architecture: {encoder: tu-resnet18, decoder: [64, 48], bins: 24}
  views: 1
  pretrained: true
  learning_rate: 0.003
  tuning_rate: 0.0005
  noise: 0.1
  validate_every: 1000
  checkpoint_every: 200
mining:
  learning_rate: 0.001
without: []
fit:
  noise: [0.0]
  tune_network: false
  network_learning_rate: 1.0e-5
  clip: 1.0
  validate_every: 200
  checkpoint_every: 20
method: marginal
methods:
  marginal: {burn_in: 3, draws: 6, tries: 2, overlap: 0.55}
  papangelou:
    sweeps: 40
    schedule: {type: geometric, start: 1.0, end: 0.05}
    bonus: 3.0
    moves: {birth_death: {weight: 0.6}, redraw: {weight: 0.15}, langevin: {weight: 0.25}}
  localmax: {presence_share: 0.6, overlap: 0.55}
evaluation:
  splits: [tune, val, test]
  noise: [0.0]
