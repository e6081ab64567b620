"""Packed sequences, who meets whom, and results as Arrow."""
