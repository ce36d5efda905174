"""The machine: files, cores, other hosts, and the installed version."""
