"""Tuning with early stopping, conditional spaces and two objectives."""
