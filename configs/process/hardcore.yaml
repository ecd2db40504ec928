# Density β^n, with no pair closer than the radius.
beta: 0.008
radius: 6
energy:
  shape: point
  terms:
    constant: {weight: "${minus_log:${process.beta}}"}
    hard_core: {reach: "${process.radius}"}
