# A move that does not apply to the shape is skipped. Set any other move to null to leave it out.
moves:
  birth_death: {weight: 4}
  uniform_birth_death: {weight: 1}
  near_birth_death: {weight: 1, size: 10.0}
  translation: {weight: 1, size: 1.5}
  dilation: {weight: 0.5, size: 0.1}
  rotation: {weight: 0.5, size: 0.1}
  redraw: {weight: 0.5, size: 1.0}
  split_merge: {weight: 0.3, size: 4.0}
  langevin: {weight: 0.3, size: 0.6}
moves_per_object: 8
cell_size: null
adaptive_proposals: true
