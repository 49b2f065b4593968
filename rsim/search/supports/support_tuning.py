"""The constants by which supports are judged and refined, each with its reason.

A depth is minus the logarithm of a tail's mass.
"""

# Judging a support
ACROSS_A_GAP = (0.02, 0.5, 0.98)  # a jump may lie beside either end, and a bend shows midway
VIRTUAL_PARTS = 4  # of a cell, which leaves a sixteenth of a smooth output's error unseen
MOST_JUDGED = (20_000, 1_000)  # points, or for a general solver: more would take many seconds
SAMPLE_ERRORS = 2.0  # standard errors, for the cost of a sampled support
ROUNDING = 1e-9  # of the influence's range: the sets' own precision
VIRTUAL_DEPTH = (320.0, 60.0)  # near the smallest mass a ball keeps; with several limits, less
FURTHEST = (1e7, 1e3)  # spreads, past which the sets lose the middle's digits; with moments, less
POWERS = (-4.0, 12.0)  # of a tail's growth: from level at once, to faster than any ball can hold
STRIDES = (1, 2, 4)  # growth is the least that these spacings show, since one step is no trend
LEVELLING = -0.05  # a power below this approaches a level; a logarithm's is 0
ONE_POWER = 0.01  # the most that the spacings' powers differ, if that is to hold for ever
OUTPACING = 1.03  # of a cost's slope in depth, as that doubles: a gamma's gains under 1%
FAR = 100.0  # the depth from which that is so
STEADY = 3.0  # standard errors by which growth must stand out from noise

# Refining it
DEEPEST = 27.6  # a mass of 1e-12: the model is called no further out, unless
TAME = 300.0  # it is within this many spreads, as a normal's or a gamma's values are to the last
DEPTH_SHARES = (
    1 / 16,
    1 / 8,
    1 / 4,
    1 / 2,
    1,
)  # of a tail, of which the least that will do is added
MOST_ROUNDS = (5, 12)  # sampled, where each needs a new proof; and enumerated
ENUMERATED_PRECISION = (
    0.3,
    0.02,
)  # of the tolerance, since points cost few calls; the second while
FEW_POINTS = 300  # there are fewer than this, and so the sets are quick to solve too
SPLIT_PARTS = (4, 8)  # in general, and where a point costs one call
ROUGH_GAPS, HEAVY_GAPS = 12, 6  # split in a round, for their doubt and for the mass they draw
SLIGHT = 0.02  # of the largest doubt or mass: a gap with less waits
BOX_ROUNDS = 6  # of a enumerated box, whose influence is too sparse to show a peak between points
NEARBY = 4  # points on each side of an atom, beyond which added ones are dropped again
SPARE_CALLS = 2.0  # times the leading starts', that must be left before a proved answer is reopened
MOST_ENUMERATED = 100_000  # outcomes, as an enumeration grows
RETREATS = (0.0, 0.01, 0.03, 0.1)  # toward the centre, for a carried point just outside its set

# Moving atoms
ATOM = 0.01  # the least mass of one
CLUSTER = 1.5  # of a range's first steps: atoms this near are one, and one moves this far
SHIFT_PATHS = 2_000  # at first, for each move: common paths then show a gain of about 1%
SHIFT_BUDGET = 0.25  # of the calls that are left

# Tails
FIRST_RUNG, RUNG = 5.0, 2**0.5  # the probes' depths: five up to DEEPEST, enough for two strides
PROBE_PATHS = 16  # two for each group
PROBE_SHARE = 0.1  # of the calls spent, at which the tails are looked at before any proof
PROBE_BUDGET = 0.25  # of the calls that are left
RETREAT_INSIDE = 0.8  # of a failure's depth, on the support itself, which should lose little
RETREAT_OUTSIDE = 0.5  # and beyond it: five such steps come back from the deepest

# Alternating programs
FINE_PARTS = 32  # of each first gap: a threshold is then placed to about 1/3,000 of the range
FIRST_LOOK = 26  # points of a line, before the program asks for more
MOST_LOOKS = 30  # in one line: bisection needs seven for each jump
MOST_SWEEPS = 12
SWEEP_GAIN = 0.05  # of the tolerance, below which a start has ended
COORDINATE_STARTS = (3, 24)  # while they all agree, and once they do not
COORDINATE_CALLS = 150_000  # after which no further start begins, unless `starts` asks
LEAST_SWEEPS = 4  # for each search, that the budget must allow
TIE_BREAK = 1e-6  # of the cost's range: above the programs' precision, far below the tolerance

# The proof
MOST_ENTRIES = 150_000  # of its matrix, and
MOST_ROWS = (4_000, 12_000)  # rows, more for one draw, whose matrix is a band; and
MOST_PIVOTS = 5_000  # pivots: each keeps it to about a second, without asking the clock
ROW_SLACK = 1e-9  # by which a search's answer may be outside each row, and yet not pass the limit
