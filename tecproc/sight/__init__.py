"""The ionosphere along a telescope's lines of sight. Start at `table.py`."""
