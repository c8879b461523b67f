"""Calibrated ionospheric TEC from GNSS networks."""
