# @package _global_
# Generated car parks: no data and no download.
defaults:
  - override /profile: cpu

output: outputs/synthetic
classes: [vehicle]
data:
  synthetic: {size: 160, train: 32, val: 4}
  gsd: 0.5
  hold_out_one_in: 4
network: {pretrained: false, steps: 300, batch: 8, patch: 48, workers: 0, learning_rate: 0.004, validate_every: 100}
mining: {steps: 0}
fit: {steps: 30, batch: 2, noise: [0.0]}
evaluation: {splits: [val], noise: [0.0]}
