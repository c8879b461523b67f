"""The network solution: from the stations' levelled TEC to biases, calibrated TEC and maps.

A day passes through `thinning`, `solve`, and then `calibrate` and `maps.draw`; `classic` is the
other method. Their steps go to an `executor`, which may be a cluster.

Constants marked "empirical" have no outside source: they were chosen with the
simulations and real days of docs/accuracy.md in view, and none for a station or a date.
"""
