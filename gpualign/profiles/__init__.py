"""Makes profiles: from alignments, from the hits of a search, and from scores that are given."""
