"""The problem that a user states, and calling its function."""
