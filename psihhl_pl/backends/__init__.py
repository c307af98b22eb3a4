"""The backends, which give a circuit's outcome probabilities and counts from a device or from the model."""
