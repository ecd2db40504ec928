"""Terms that judge an object by its shape and its neighbours, one a file."""
