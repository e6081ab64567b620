"""The step of a plan that chooses among the rows that have passed."""
