"""The variance as a JAX function, the optax loop that lowers it, and pilots."""
