"""Finding and fetching input files."""
