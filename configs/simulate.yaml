defaults:
  - _self_
  - sampler: every_move
  - process: strauss

window: [128, 128]  # width, height
samples: 100
sweeps: null        # each chain's length; by default found by pilot chains
seed: 0
device: auto
output: outputs/simulation
