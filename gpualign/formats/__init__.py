"""Files: where they are kept, and one reader or writer a format."""
