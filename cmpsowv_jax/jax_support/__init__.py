"""Helpers for JAX that know nothing of optimization."""
