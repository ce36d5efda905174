"""Runs a preset's pieces, compiled or with pauses, and keeps the books around them."""
