"""`minimize`, and SciPy's conventions behind it."""
