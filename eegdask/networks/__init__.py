"""Transfer-entropy networks, and comparing them."""
