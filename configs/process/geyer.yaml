# Density β^n γ^(the sum over points of their neighbours within the radius, up to the saturation).
beta: 0.002
gamma: 2
radius: 8
saturation: 1
energy:
  shape: point
  terms:
    constant: {weight: "${minus_log:${process.beta}}"}
    geyer: {weight: "${minus_log:${process.gamma}}", reach: "${process.radius}", saturation: "${process.saturation}"}
