"""The ways to run the engine: one run or a batch, on the cores of a CPU or on any device."""
