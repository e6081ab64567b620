"""From the links among a set to its clusters and splits."""
