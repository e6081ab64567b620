"""Records, their codes, and who meets whom."""
