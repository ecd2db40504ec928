# @package _global_
# A long run for a large data set, on a CPU.
minutes: null
network: {workers: 0, suits: cpu, steps: 20000, batch: 12, patch: 80}
mining: {steps: 4000}
