"""Copies of an archive's days in standard formats."""
