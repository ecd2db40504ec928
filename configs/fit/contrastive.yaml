# The 2024 paper's Algorithm 2. learn=weights is its PP_m, and learn=all its PP_w.
objective: contrastive
learn: all
steps: 200
batch: 8
optimiser: adam         # or sgd, with momentum 0.9
learning_rate: 0.04
sweeps: 6               # of the negatives' chains, at each step
temperatures: [1.0, 0.01, 0.0001]
scale: true             # multiply the temperature by the energy's standard deviation
reuse: 0.99             # the chance of going on from the replay buffer rather than from nothing
label_noise: 0.1        # pixels
energy_penalty: 0.01    # on each object's absolute energy (eq. 31)
weight_penalty: 0.001   # on the weights' absolute values (eq. 32)
