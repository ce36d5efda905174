"""Tables as text: reading and writing them."""
