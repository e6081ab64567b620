"""The first step of a plan, which chooses the pairs that are worth a score."""
