"""Budgets of 30 to 500 evaluations."""
