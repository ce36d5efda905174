"""The preset for costly functions: a model of all results so far chooses each point."""
