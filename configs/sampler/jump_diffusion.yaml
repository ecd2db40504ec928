# Births from the maps, deaths and Langevin diffusion, as in Mabon et al. (2024), plus a cheap move that redraws marks.
moves:
  birth_death: {weight: 0.88}
  redraw: {weight: 0.1, size: 1.0}
  langevin: {weight: 0.02, size: 0.6}
moves_per_object: 3
cell_size: null
adaptive_proposals: true
