"""Ionospheric corrections to a radar's range, range rate and Doppler shift."""
