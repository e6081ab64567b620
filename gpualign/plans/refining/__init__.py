"""The steps of a plan that do more work on the few rows that are kept."""
