"""The entry points for functions that JAX can trace."""
