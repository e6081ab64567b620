"""What letters, matrices, gaps and modes mean."""
