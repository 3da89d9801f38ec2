"""The limits on events, and the layout of the arrays that the event kernel shares with Python."""

from enum import IntEnum

MAX_FIRINGS = 100_000
MAX_CASCADE = 100
# A switch that its own effect flips straight back would do so without end. After some flips in a row that are less
# than CHATTER_GAP of the span apart, it is left unwatched for HOLD of the span.
CHATTER_GAP = 1e-9
CHATTER_FLIPS = 20
HOLD = 5e-4
FLIPS_AFTER_HOLD = 3  # quick flips, after which it is held again
MANY_FLIPS = 20_000  # past which a rate's switch chatters at any gap under HOLD, since its gaps may shrink only slowly

# The fields of a pending event, which has been triggered and has yet to fire. A free place has an infinite time. From
# VALUES on stand the new values of an event that works them out when it is triggered.
TIME, EVENT, ORDER, NTH, VALUES = range(5)


class Trait(IntEnum):
    """The columns of the table of events. The first two give the range of an event's values among those of all."""

    FIRST_VALUE = 0
    VALUES_END = 1
    IS_AT = 2
    IS_EVERY = 3
    IS_ONCE = 4
    RECHECKS = 5
    IS_SIMULTANEOUS = 6


class Tally(IntEnum):
    """The rows of the table of what is counted for each run."""

    SET_OFF = 0  # events triggered so far
    ROUNDS = 1  # in which events have triggered others at this time
    FLIPS = 2
    QUICK_FLIPS = 3  # in a row
    HELD_UNTIL = 4


class Pause(IntEnum):
    """Why the code has left a run halfway."""

    NONE = 0
    FIRED = 1  # the detail is the event
    NEEDS_ROOM = 2
    ENDLESS_CASCADE = 3
    TOO_MANY_FIRINGS = 4
    BAD_WAIT = 5
    BAD_VALUE = 6  # the detail is its index


class Notice(IntEnum):
    """The places in the table of warnings to give. A flag for each event follows them, and then one for each value."""

    ANY = 0
    DRAWN_BY_LOT = 1
    CHATTER = 2
