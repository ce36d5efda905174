"""Runs of few, costly trials: results in any order, successive halving, and the record."""
