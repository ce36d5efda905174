"""How two points are compared."""
