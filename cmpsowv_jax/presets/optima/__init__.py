"""The preset that seeks several optima."""
