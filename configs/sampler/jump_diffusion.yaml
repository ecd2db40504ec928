# The 2024 paper's moves: births from the maps, deaths, and Langevin diffusion.
moves:
  birth_death: {weight: 0.95}
  langevin: {weight: 0.05, size: 0.6}
moves_per_object: 4
cell_size: null
adaptive_proposals: true
