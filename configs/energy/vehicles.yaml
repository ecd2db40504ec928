# The shipped model's terms, at their starting values.
shape: rectangle
marks:
  width: {low: 2, high: 16, log: true}
  length: {low: 4, high: 64, log: true}
terms:
  constant: {weight: -1.5}
  position: {weight: 2.2}
  presence: {weight: 0.7}
  width: {type: mark, mark: width}
  length: {type: mark, mark: length}
  angle: {type: mark, mark: angle}
  size_table: {}
  hard_core: {reach: 3}
  summed_overlap: {weight: 30.0, allowed: 0.4, reach: 24}
  crowd: {reach: 40}
  pair_table: {reach: 24}
