"""What gpualign.plot draws with."""
