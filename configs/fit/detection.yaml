# Fit each site's conditional intensity to whether an object there is right.
objective: detection
learn: all            # or weights
steps: 250
batch: 8
optimiser: adam
learning_rate: 0.05
sweeps: 6             # from empty, for the sample that the sites are conditioned on
tries: 4              # importance samples a site
lone_tries: 32        # and those for its object terms alone
least_mass: 0.02      # fainter sites are left out
slope: 0.6            # the loss sees log odds times this, so the energy may be sharper than its scores
loose_credit: 0.6     # the target of an object that is right at IoU 0.25 and not at 0.5
roughness: 0.0003     # the weight of the steps within learned tables
pull: 8.0             # toward the starting values: a normal prior of variance 1 / (2 pull), which many labels outweigh
