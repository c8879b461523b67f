"""What happened to a sample, as the bits of `flags`."""

from enum import IntFlag


class Flag(IntFlag):
    SLIP_REPAIRED = 1  # a cycle slip just before this sample was removed
    SLIP_SPLIT = 2  # a new arc starts here because a slip could not be repaired or ruled out
    PHASE_OUTLIER = 4  # no TEC
    CODE_OUTLIER = 8  # left out of the levelling
    LOSS_OF_LOCK = 16  # as the receiver reported
    HALF_CYCLE = 32  # as the receiver reported
    SHORT_ARC = 64  # too short to level: no TEC
    ARC_OUTLIER = 128  # the network solution distrusted this arc's code level
    AMBIGUITY_FIXED = 256  # the arc is tied to a neighbouring station's by integer ambiguities
