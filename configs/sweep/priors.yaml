# @package _global_
# Refit the energy without each prior in turn, on the same maps.
sweep_name: priors
stages: [energy, evaluation]
evaluation: {splits: [tune]}
hydra:
  sweeper:
    params:
      without: "[],[size_table],[crowd],[pair_table],[crowd,pair_table]"
