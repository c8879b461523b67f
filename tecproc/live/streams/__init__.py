"""Receives RTCM 3 streams, saves them, and puts their epochs in order."""
