# Train the energy as a classifier: each site's Papangelou intensity gives the odds that it holds an object.
objective: detection
learn: all            # or weights
steps: 250
batch: 8
optimiser: adam
learning_rate: 0.05
sweeps: 6             # sweeps from the empty configuration, to draw the sample that the sites are conditioned on
tries: 4              # importance samples per site
lone_tries: 32        # importance samples per site for the object terms alone
least_mass: 0.02      # sites with less birth mass than this are skipped
slope: 0.6            # the loss sees log odds times this, so the energy may be sharper than its scores
loose_credit: 0.6     # the target for an object that matches a label at IoU 0.25 but not at 0.5
roughness: 0.0003     # weight of the penalty on differences between adjacent entries of learned tables
pull: 8.0             # a normal prior on the starting values, of variance 1 / (2 pull); many labels outweigh it
