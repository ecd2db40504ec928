# @package _global_
# For some dozens of labelled images, on a laptop.
minutes: 14               # the time budget: a stage that would overrun its share takes fewer steps
network: {suits: cpu, steps: 3000, batch: 12, patch: 64, workers: 1}
mining: {steps: 600}
