"""What a batch of runs would ask of a GPU, found out without one."""
