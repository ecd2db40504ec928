# @package _global_
# A starting point for one GPU. It has not been run on one.
minutes: null
network: {workers: 0, suits: gpu, steps: 30000, batch: 48, patch: 128}
mining: {steps: 10000}
