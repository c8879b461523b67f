"""Synthetic networks with known truth."""
