"""E-values and bit scores: the laws of chance scores, their calibration, and the search space."""
