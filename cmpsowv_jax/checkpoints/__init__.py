"""A run's state in a file."""
