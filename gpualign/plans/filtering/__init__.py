"""The steps of a plan that drop the rows which fail a filter."""
