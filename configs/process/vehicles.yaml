# The priors of Mabon et al. (2024) with no image. The weights are chosen so that each prior's effect is visible.
energy:
  shape: rectangle
  marks:
    width: {low: 3, high: 7, log: true}
    length: {low: 7, high: 28, log: true}
  terms:
    constant: {weight: 9.6}
    car: {type: area_ratio, weight: 4.0, area: 42, area_spread: 20, ratio: 0.46, ratio_spread: 0.1}
    truck: {type: area_ratio, weight: 2.0, area: 123, area_spread: 20, ratio: 0.23, ratio_spread: 0.1}
    summed_overlap: {weight: 100.0, reach: 28}
    alignment: {weight: 4.5}
    repulsion: {weight: 0.5}
    attraction: {weight: 2.5}
    no_neighbour: {weight: 0.2}
