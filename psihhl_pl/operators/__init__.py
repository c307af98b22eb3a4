"""A matrix as the solvers need it: its products, its spectrum and its gates."""
