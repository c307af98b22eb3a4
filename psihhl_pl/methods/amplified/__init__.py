"""Amplitude amplification and estimation, as a wrapper of other methods."""
