"""Proofs that a pair cannot pass the filters. kernels/cpu/screens has the bounds."""
