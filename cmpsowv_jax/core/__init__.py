"""The data of a run: its config, constants, state and result, and the pieces that change it."""
