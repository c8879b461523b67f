"""A copy of an archive as plain Zarr, which is kept current a few days at a time."""
