beta: 0.005  # points per square pixel
energy:
  shape: point
  terms:
    constant: {weight: "${minus_log:${process.beta}}"}
