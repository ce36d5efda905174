"""Summaries, ranks and tests."""
