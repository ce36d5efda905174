"""Models of engineering size, raced against SLSQP and Ipopt."""
