"""The `tecproc` command."""
