"""Pareto fronts beside pymoo."""
