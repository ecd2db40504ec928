# @package _global_
# A short run for a few dozen labelled images, on a laptop.
minutes: 14               # the time budget: a stage that would overrun its share takes fewer steps
network: {workers: 0, suits: cpu, steps: 4000, batch: 8, patch: 80, views: 4}
mining: {steps: 800}
