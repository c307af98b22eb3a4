"""The gates that measure a kept state, and the score of each outcome."""
