# @package _global_
# One Slurm job for the shared network, and then one for each run of a Hydra sweep.
# It needs the extra `slurm`, and a file system that the nodes share.
defaults:
  - override /hydra/launcher: submitit_slurm

hydra:
  launcher:
    partition: null
    timeout_min: 120
    gpus_per_node: ${devices}
    cpus_per_task: 8
    mem_gb: 32
    array_parallelism: 8
