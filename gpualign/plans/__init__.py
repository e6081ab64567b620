"""The plan of a job: the steps that turn pairs of sequences into the rows that are wanted."""
