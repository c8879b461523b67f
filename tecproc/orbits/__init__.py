"""Satellite positions and time scales."""
