"""The network solution: biases, the VTEC field and its maps."""
