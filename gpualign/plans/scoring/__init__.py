"""The second step of a plan, which scores the candidates."""
