"""The window, the evolution time, the rotation table and their bias. NumPy and SciPy only."""
