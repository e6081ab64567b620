"""Alignment beyond affine gaps: each model as an automaton, and what can be asked of its table."""
