"""How a swarm proposes points."""
