"""A job under way: its shape, its batches and the loop over them."""
