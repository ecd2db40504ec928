# @package _global_
# What the neighbour priors add: the shipped model's terms, fitted by contrastive divergence without and with them.
defaults:
  - override /profile: cpu
  - override /energy: vehicles
  - override /fit: contrastive

output: outputs/priors
start_from: vehicles
stages: [comparison]
classes: {vehicle: [small-vehicle, large-vehicle, vehicle]}
data:
  usual_places: ["${oc.env:PP_EBM_DATA,../shared/data}/dota05", data/dota05]
  gsd: 0.5
  scale: 1.0
evaluation: {splits: [val]}
comparison:
  baselines: []
  fits:
    no_neighbour_priors: {without: [crowd, pair_table]}
    all_priors: {}
