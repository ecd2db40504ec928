# Density β^n γ^(pairs closer than the radius), with γ at most 1.
beta: 0.008
gamma: 0.3
radius: 8
energy:
  shape: point
  terms:
    constant: {weight: "${minus_log:${process.beta}}"}
    strauss: {weight: "${minus_log:${process.gamma},1}", reach: "${process.radius}"}
