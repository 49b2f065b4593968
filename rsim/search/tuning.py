"""Every tuning constant of the search, with its reason.

`python -m scripts.benchmark --against . --set NAME=VALUE` shows what another value would do.
"""

# The tolerance
WIDTH_FLOOR = 0.25  # of the range's width: the scale for a side that has hardly had to move
SURE = 2.0  # standard errors at which a difference is taken to be real
VERY_SURE = 3.0  # for one that is tested again and again
CERTAIN = 5.0  # for one of very many, such as each knot's misfit or each control's mean
RULE_OF_THREE = 3.0  # an event not seen in n paths has a chance below 3/n, at 95%
SLIGHT = 0.02  # of the largest error, mass or misfit: anything smaller is passed over
FEW = 10  # paths behind one estimate, such as an effect or a control: fewer say too little
FEWEST_PATHS = 4  # for a standard error to mean anything

# The budget
SLOW_MODELS = ((0.03, 2_000), (0.003, 20_000))  # seconds a call, and calls that take minutes
DEFAULT_REPLICATIONS = (10**6, 10**7)  # a side otherwise, as first released; for a fast model
LARGE_SHARE = 0.25  # of a budget: the most for one side job, such as the values, a scan or a pilot
SMALL_SHARE = 0.1  # for one that may well show nothing: probing tails early, or locating quantiles
UNLIMITED = 10**16  # calls, or outcomes: where counting stops
SEARCH_SECONDS = 0.85  # of the time left that is planned for, since workers idle between rounds
PATIENCE = 200_000  # calls without any effect, after which a default budget is not spent
CALLS_PER_GRAIN = 500  # a Python model's blocks grow by a call for each this many already made
LARGEST_GRAIN = 128  # where the cost of a block no longer shows
MOST_CELLS = 2_000_000  # masses in a round's chords or corners, which bounds the memory

# The pilot
PILOT_DIRECTIONS = 2  # location and spread, which are most of a ball's effect
PILOT_CALLS = 100  # on a ball, one step by so many is most of the answer

# Tilts
LARGEST_TILT = 0.5  # in standard deviations: beyond it, masses would have to be negative
LEAST_MASS = 0.25  # of its own, that a tilt leaves a point: a model may need some of each kind
SMALLEST_TILT = 0.5  # in standard errors of a path's mean draw: a smaller one moves too few
PILOT_TILT = 2.0  # times what the set allows: a count's noise grows slower than its signal
LATER_TILT = 0.5  # the same, since the point is by then at the edge of the set
TILT_FADE = 1 / 6  # bias goes as the square of a tilt and variance as its inverse square
MOST_DIRECTIONS = 8  # for each coordinate; swaps or chords see the rest
PRIOR = 0.3  # of the effects seen: the size expected of one that has not been seen yet

# Swaps
KNOTS = 9  # for a scalar at first: enough to test the interpolation on every other one
SWAP_SPACING = 40  # swapped draws this far apart seldom interact
WIDEST = 12  # draws swapped at once, past which bias overtakes noise
ATOM = 0.05  # a point that gains this much mass is measured, not interpolated

# The grid scan
SCAN_POINTS = 2048  # a feature narrower than their spacing can be missed
SURPRISE = 7.0  # times the median misfit, at which a scanned point becomes a knot
MOST_SURPRISES = 40

# Verification: the limit of a search that has not converged
VERIFY_SHARE = 0.7  # of a search's calls, at most
VERIFY_PEAK = 750  # calls at which it is most: with fewer the pilot needs them, with more restarts
VERIFY_FADE = (0.3, 0.15)  # the powers by which it falls below that, and above
FEWEST_VERIFYING = 24  # calls, which are ten chords
FIRST_ROUND = 0.35  # of them: enough to show a long step, and most is left for the limit
WORTH_MOVING = 0.25  # of the limit: for a smaller gain, the two rounds are worth more as one

# Chords
FEWEST_CHORDS, MOST_CHORDS = 32, 300  # in a round; past the most, each gets more paths
CHORD_TILT = 0.6  # of what the set allows, since every input is tilted at once
ALONG = 0.35  # of the chords, for the size of each input's influence; the rest are for its shape
LENT = 1.4  # mass lent to thin points, times the root of the draws: more shows them, but biases
FAR_DRAWS = 0.15  # in a path, that may fall on any point of a ball: more would mask a maximum
WAVES = 24  # for each coordinate; single points take the rest
EXPECTED = (0.1, 0.05, 0.025)  # of an influence: its error in first directions, waves and points
LEAST_FREEDOM = 0.05  # for a direction that moments pin down
CHAINS, SCEPTICISM = (8, 16), 4.0  # the second lot expect errors this many times larger
WIDENING = 1.4  # of the posterior in a ball, whose gap is an error squared: rare jumps go unseen
SWEEPS = 12  # blocks are all but orthogonal, so a chain soon forgets its start

# Steps
FIRST_STEP = 0.5  # on a polytope, where a whole one would leave the basin of a good start
MOST_VERTICES = 12  # that one step mixes
STEP_PRECISION = 0.01  # of a step's gain, at which no more vertices are sought
HESSIAN_MEMORY = 27  # directions: three measurements' worth
HESSIAN_DECAY = 0.7  # of their weight, at each step
HESSIAN_FLOOR = (1e-4, 0.1)  # the weight of directions not seen: least, and while few were seen
DAMPING_KEPT = 0.5  # at least, since one step measures it noisily and along one line
LEAST_KEPT = 0.2  # of a step that overshot, so that an old influence is always diluted
TRIAL_SHARE = 0.2  # of a round, to try its step on common paths
TRIAL_LENGTHS = (0.0, 1 / 3, 1.0)  # of the step; a third still gains where the whole loses half
CURVATURE_LOSS = 0.5  # of a step's predicted gain, that curvature may have taken

# Batches
FIRST_PATHS = 24  # for each knot, in a local search's first batch of swaps
FIRST_ROUNDS = 4  # that a small budget is split into on a polytope
GROWTH = (1.1, 1.4, 2.0)  # each iteration: while the gap is real, is noise, or is being proved
NOISY = 1 / 3  # of the gap: once noise costs a step this much, it needs a larger batch
VALUE_SHARES = (0.04, 0.15, 1.0)  # paths a call: as a rule; if values decide; if they matter most

# Starts
STARTS = (6, 2)  # in a restart batch; the second on curved sets, which seldom have local optima
START_COST = 30  # first batches that a start is expected to take
RUNG = 3  # iterations before a start is judged, and between two halvings
RIPE = 17  # iterations after which a leader that has not converged is taken as it stands
PACE = 8  # times the smallest batch, beyond which a local search waits for its rivals
SAME_PLACE = 0.15  # of the distance from the centre: two starts this near have merged
STALE_RESTARTS = 2  # batches without a better optimum, before no more are tried
RESTART_BUDGET = 0.4  # of the budget, after which no further restart batch begins
CANDIDATES = 16  # corners valued for each start, since a value is far cheaper than a local search
CENTRE_KEPT = 0.1  # in a point, at most, so that tilts and the score see all of the support
WAVE_SPEEDS = (3.0, 6.0, 15.0)  # of random costs: from one turn over the support to five
BUMP_WIDTHS = (1e-4, 1e-2)  # of costs that gather mass at a place: a point, and a tenth
TIE_BREAK = 1e-3  # of a cost's range; its square is still above the programs' precision

# Enumerated outcomes
MOST_OUTCOMES = (20_000, 100_000)  # at first, and as a support is refined
EXACT_STARTS = (4, 14)  # in a restart batch: where each step is a program, and for a plain mean
EXACT_ITERATIONS = 300
EXACT_PRECISION = (1e-4, 1e-2)  # of the tolerance; the second for programs, whose steps zigzag
SUFFICIENT_GAIN = 0.1  # Armijo's rule
HALVINGS = 15  # of a step or a trust region, before it is given up
FIRST_REPEATS = 32
REPEATS = 3_000  # hidden randomness that shows once in 1,000 calls is then found 95% of the time

# Quantiles, CVaR and the constraints of `given`
TAIL_PATHS = 8  # beyond a threshold, or on one value, before either is believed
RAMP_LOSS = 1 / 7  # of its half-width over the tail: 1/12 for its slant, 1/16 for its place's error
PENALTY = 1e4  # in spans of the objective for a constraint's span: more than any gain could pay
MOST_COLUMNS = 60  # that one program adds; a ball needs about ten for each constraint
EXACT_SHORTFALL = 1e-8  # of a constraint's span: rounding

# The evaluation
FIRST_VALUE_PATHS = 400  # enough to show where the outputs lie, and how many more are needed
VALUE_GROWTH = 10  # the most in one round
OVERSHOOT = 1.3  # so that a lucky dip in the variance is seldom what ends it
VALUE_CALLS = (3.0, 60.0)  # over the tolerance squared: what values may cost; for a fast model
ROUGH_VALUE = 0.05  # of the range's width: a larger standard error earns a warning

# Judging a support
ACROSS_A_GAP = (0.02, 0.5, 0.98)  # a jump may lie beside either end, and a bend shows midway
CLOSE_JUMPS = 3  # in neighbouring gaps, that are told from a slope; more would blur a bend
MOST_JUDGED = (20_000, 1_000)  # points, or for a general solver: more would take many seconds
ROUNDING = 1e-9  # of a cost's range, or of a row: the sets' own precision

# Refining it
MOST_ROUNDS = (5, 12, 40)  # sampled, each with a new proof; enumerated, or in a box; both
FRESH_POINTS = (24, 150)  # in a round, for each search: in general, and where one costs one call
KEPT_POINTS = 1_500  # of a box, before any is dropped: one gain may need several rounds' points
QUIET_ROUNDS = (2, 4)  # with no gain, before a box is left, since one is often luck; if enumerated
ENUMERATED_PRECISION = (0.3, 0.02)  # of the tolerance, since points cost few calls; the second
FEW_POINTS = 300  # while there are fewer, ranges aside, and so the sets are quick to solve too
SPLIT_PARTS = (4, 8)  # of a gap or a cell: in general, and where a point costs one call
MOST_SPLIT = 12  # gaps in a round for their error, and as many for the mass that they draw
SPARE_CALLS = 2.0  # times the leaders' calls, that must be left before a proved answer is reopened

# Shifting atoms
CLUSTER = 1.5  # of a range's first steps: atoms this near are one, and one moves this far
SHIFT_PATHS = 10_000  # for each move: common paths then show a gain of about 1%

# Tails, whose depth is minus the logarithm of their mass
DEEPEST = 27.6  # a mass of 1e-12: the model is called no further out, unless
TAME = 300.0  # it is within this many spreads, as a normal's or a gamma's values are to the last
FURTHEST = (1e7, 1e3)  # spreads, past which the sets lose the middle's digits; with moments, less
OUTPACING = (0.3, 0.04)  # by which a cost's power in depth must pass 1: in a short tail; far out
PROBE_PATHS = 16  # two for each group
RETREAT = (0.8, 0.5)  # of a failure's depth: on the support, which should lose little; beyond it

# Block-coordinate programs
FINE_PARTS = 32  # of each first gap: a threshold is then placed to about 1/3,000 of the range
FIRST_LOOK = 26  # points of a line, before the program asks for more
SWEEP_GAIN = 0.05  # of the tolerance, below which a start has ended
COORDINATE_STARTS = (3, 32)  # while they all agree; and once they do not, after the last gain
NUDGE = (0.01, 0.2)  # of a range: how far a hop moves atoms, from along a ridge to another basin
LEAST_SWEEPS = 4  # for each search, that the budget must allow

# The proof of `outer`
MOST_ENTRIES = 150_000  # of its matrix, and
MOST_ROWS = (4_000, 12_000)  # rows, more for one draw, whose matrix is a band; and
MOST_PIVOTS = 5_000  # pivots: each keeps it to about a second, without asking the clock
