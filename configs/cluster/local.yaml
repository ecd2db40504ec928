# Dask workers on this machine, which listen on loopback only.
defaults:
  - none
  - _self_

local: true
