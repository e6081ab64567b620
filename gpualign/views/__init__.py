"""Alignments for people to read."""
