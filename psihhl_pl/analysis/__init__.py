"""Statistics, and the verbs."""
