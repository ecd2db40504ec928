# The terms of Mabon et al. (2024), Table 2.
# A summed overlap is added, because the maximum overlap alone lets objects pile up.
shape: rectangle
marks:
  width: {low: 2, high: 16, log: true}
  length: {low: 4, high: 64, log: true}
terms:
  constant: {weight: -1.0}
  position: {weight: 1.5}
  width: {type: mark, mark: width}
  length: {type: mark, mark: length}
  angle: {type: mark, mark: angle}
  car: {type: area_ratio, weight: 0.1, area: 42, area_spread: 20, ratio: 0.46, ratio_spread: 0.1}
  truck: {type: area_ratio, weight: 0.1, area: 123, area_spread: 20, ratio: 0.23, ratio_spread: 0.1}
  overlap: {weight: 8.0}
  summed_overlap: {weight: 8.0, allowed: 0.25}
  alignment: {weight: 0.1}
  repulsion: {weight: 0.1}
  attraction: {weight: 0.1}
  no_neighbour: {weight: 0.1}
