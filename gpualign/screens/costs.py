"""What a screen's steps cost, as profiled on AVX2, in the time of one cell of a score."""

SCAN_COST = 0.03  # for a cell of a bit-parallel scan
INDEX_COST = 300  # for indexing one letter
