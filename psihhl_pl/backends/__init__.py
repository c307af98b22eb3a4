"""Outcome probabilities and counts, from a PennyLane device or the model."""
