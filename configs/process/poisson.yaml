beta: 0.005  # points a square pixel
energy:
  shape: point
  terms:
    constant: {weight: "${minus_log:${process.beta}}"}
