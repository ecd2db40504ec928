# Tiles run in this process, unless an address or a number of workers is given.
local: false
address: null  # of a running Dask scheduler, such as tcp://head:8786
workers: null  # to start on this machine; by default one a GPU, or as many as the cores and the memory hold
threads: null  # a worker's; by default its share of the cores
