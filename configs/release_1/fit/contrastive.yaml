objective: contrastive
learn: all
steps: 200
batch: 8
optimiser: adam
learning_rate: 0.04
sweeps: 6
temperatures: [1.0, 0.01, 0.0001]
scale: true
reuse: 0.99
label_noise: 0.1
energy_penalty: 0.01
weight_penalty: 0.001
