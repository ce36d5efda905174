"""Models of a costly function, from the points at which it is known."""
