"""A day as one HTML page that needs no network."""
