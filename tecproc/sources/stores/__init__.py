"""The protocols by which files are listed and fetched."""
