# @package _global_
# The shipped model's training.
minutes: null
network: {suits: cpu, steps: 20000, batch: 12, patch: 80, workers: 1}
mining: {steps: 4000}
