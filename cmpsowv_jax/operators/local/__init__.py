"""The numerical parts of local searches."""
