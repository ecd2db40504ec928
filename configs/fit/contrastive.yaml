# Contrastive divergence, as in Algorithm 2 of Mabon et al. (2024). learn=weights is their PP_m, and learn=all PP_w.
objective: contrastive
learn: all
steps: 200
batch: 8
optimiser: adam         # or sgd, with momentum 0.9
learning_rate: 0.04
sweeps: 6               # sweeps that the negative samples' chains run at each step
temperatures: [1.0, 0.01, 0.0001]
scale: true             # multiply the temperature by the energy's standard deviation
reuse: 0.99             # the probability that a chain resumes from the replay buffer instead of starting empty
label_noise: 0.1        # standard deviation of the noise added to the labels, in pixels
energy_penalty: 0.01    # weight of the penalty on each object's absolute energy (eq. 31)
weight_penalty: 0.001   # weight of the penalty on the weights' absolute values (eq. 32)
