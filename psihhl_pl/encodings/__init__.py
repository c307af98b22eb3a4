"""A matrix as gates: time evolutions and block encodings."""
