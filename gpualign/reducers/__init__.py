"""What a job keeps of its hits, and so which pairs it still wants."""
