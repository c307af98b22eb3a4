"""The variance as a JAX function, the optax loop that minimises it, and tuning from pilot shots."""
