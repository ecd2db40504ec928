# @package _global_
output: outputs/dota05
classes: [vehicle]
data:
  usual_places: ["${oc.env:PP_EBM_DATA,../shared/data}/dota05", data/dota05]
  gsd: 0.5
