name: vehicles
int8: true  # a CPU runs the network in integers, if the model allows it; false keeps it in float
