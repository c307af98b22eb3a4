"""Amplitude amplification and estimation, as a wrapper of other methods."""

from .method import Amplified

__all__ = ["Amplified"]
