"""The sequential counterpart of the daily network solution."""
