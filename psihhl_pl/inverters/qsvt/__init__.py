"""An odd polynomial near 1/x, applied to a block encoding by the quantum singular value transformation."""
