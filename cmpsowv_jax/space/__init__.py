"""Search spaces: their variables, and a point as `x`, as numbers and as a position."""
