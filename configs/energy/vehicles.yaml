# The shipped model's terms, at their starting values.
shape: rectangle
marks:
  width: {low: 2, high: 16, log: true}
  length: {low: 4, high: 64, log: true}
terms:
  constant: {weight: -0.8}
  position: {weight: 1.8}
  presence: {weight: 0.5}
  width: {type: mark, mark: width}
  length: {type: mark, mark: length}
  angle: {type: mark, mark: angle}
  size_table: {}
  summed_overlap: {weight: 30.0, allowed: 0.4, reach: 24}
  crowd: {reach: 40}
  pair_table: {reach: 24}
