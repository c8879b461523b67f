"""Scores against reference products and known truth."""
