"""Integer ambiguities of the carrier phase, in double differences between neighbouring stations."""
