# @package _global_
# Refit the energy by contrastive divergence, once for each temperature of the negative samples, on the same maps.
defaults:
  - override /fit: contrastive

sweep_name: temperature
stages: [energy, evaluation]
evaluation: {splits: [tune]}
fit: {scale: false}
hydra:
  sweeper:
    params:
      fit.temperatures: "[2.0],[1.0],[0.5],[0.1]"
