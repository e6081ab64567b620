"""Screens prove that a pair cannot pass the filters. kernels/cpu/screens has most of the proofs."""
