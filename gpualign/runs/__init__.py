"""A running job: its inputs, its pairs, and the loop that takes them through their plan."""
