# Tiles run in this process, unless an address or a number of workers is given.
local: false
address: null  # the address of a running Dask scheduler, such as tcp://head:8786
workers: null  # how many to start on this machine; by default one per GPU, or as many as the cores and memory allow
threads: null  # threads per worker; by default its share of the cores
