"""Records, their encoded letters, and the pairs that they make."""
