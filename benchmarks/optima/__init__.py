"""Several optima, and problems that change."""
