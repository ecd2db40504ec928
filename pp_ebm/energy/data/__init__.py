"""Terms that judge an object by the image, one a file."""
