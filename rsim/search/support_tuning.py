"""The constants by which supports are judged and refined, each with its reason.

A depth is minus the logarithm of a tail's mass.
"""

# Judging a support
ACROSS_A_GAP = (0.02, 0.5, 0.98)  # a jump may lie beside either end, and a bend shows midway
VIRTUAL_PARTS = 4  # of a cell, which leaves a sixteenth of a smooth output's error unseen
MOST_JUDGED = 5_000  # points: a finer set would take longer to solve than the search took
ROUNDING = 1e-9  # of the influence's range: the sets' own precision
VIRTUAL_DEPTH = (320.0, 60.0)  # near the smallest mass a ball keeps; with several limits, less
FURTHEST = (1e7, 1e3)  # spreads, past which the sets lose the middle's digits; with moments, less
POWERS = (-4.0, 12.0)  # of a tail's growth: from level at once, to faster than any ball can hold
STRIDES = (1, 2, 4)  # growth is the least that these spacings show, since one step is no trend
STEADY = 3.0  # standard errors by which growth must stand out from noise

# Refining it
DEEPEST = 27.6  # a mass of 1e-12: the model is never called further out
MOST_ROUNDS = (3, 12)  # sampled, where each needs a new proof; and listed
LISTED_PRECISION = 0.02  # of the tolerance, since a listed point costs one call
SPLIT_PARTS = (4, 8)  # sampled, and listed
ROUGH_GAPS, HEAVY_GAPS = 12, 6  # split in a round, for their doubt and for the mass they draw
SLIGHT = 0.02  # of the largest doubt or mass: a gap with less waits
BOX_ROUNDS = 6  # of a listed box, whose influence is too sparse to show a peak between points
NEARBY = 4  # points on each side of an atom, beyond which added ones are dropped again
SPARE_CALLS = 2.0  # times those spent, that must be left before a proved answer is reopened
MOST_LISTED = 100_000  # outcomes, as a list grows
RETREATS = (0.0, 0.01, 0.03, 0.1)  # toward the centre, for a carried point just outside its set

# Tails
SCOUTED_DEPTHS = (0.5, 0.625, 0.75, 0.875, 1.0)  # of the deepest: enough for two strides
SCOUT_PATHS = 16  # two for each group
SCOUT_SHARE = 0.1  # of the calls spent, at which the tails are looked at before any proof
NO_TAIL = 2e-3  # a failure at a value with more mass beyond it is the model's own fault
RETREAT_DEPTH = 0.8  # of a failure's: six such steps come back from the deepest

# Alternating programs
FINE_PARTS = 32  # of each first gap: a threshold is then placed to 1/3,200 of the range
FIRST_LOOK = 26  # points of a line, before the program asks for more
MOST_LOOKS = 30  # in one line: bisection needs seven for each jump
MOST_SWEEPS = 12
SWEEP_GAIN = 0.05  # of the tolerance, below which a start has ended
PLACING_STARTS = (3, 24)  # while they all agree, and once they do not
PLACING_CALLS = 150_000  # after which no further start begins, unless `starts` asks
LEAST_SWEEPS = 4  # for each search, that the budget must allow
TIE_BREAK = 1e-6  # of the range of the cost: above the precision of the programs, and far below the tolerance

# The proof
MOST_ENTRIES = 150_000  # of its matrix, and
MOST_ROWS = 3_000  # rows, and
MOST_PIVOTS = 5_000  # pivots: each keeps it to about a second, without asking the clock
CURVED_MARGIN = 1e-5  # of the outputs' range: well above a conic solver's error
