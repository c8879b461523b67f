"""A static site of a whole archive, which is kept current a few days at a time."""
