"""The gates that make a kept state proportional to x."""
