"""Cutting work into batches and running them."""
