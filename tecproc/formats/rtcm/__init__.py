"""RTCM 3 (RTCM 10403): `stream` decodes it as it arrives, and `reader` from a recording.

Both pass `frames` through `epochs` and `measurements`. Times are whole milliseconds of GPS time
since 1980-01-06.
"""
