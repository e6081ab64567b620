"""What a result is: its columns and rows, one alignment, and their text."""
