# @package _global_
# The settings that the shipped model was trained with.
minutes: null
network: {suits: cpu, steps: 20000, batch: 12, patch: 80}
mining: {steps: 4000}
