"""Results as folders of parts, which any number of runs and machines fill."""
