"""Electron density in three dimensions: a climatological shape that holds the measured content."""
