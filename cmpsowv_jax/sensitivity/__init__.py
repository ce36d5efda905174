"""How an answer moves with the problem: derivatives and Lagrange multipliers."""
