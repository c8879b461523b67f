"""Slant TEC of one station: signals, geometry, arcs, slips and levelling."""
