"""Every tuning constant of the search, with its reason.

`python -m scripts.benchmark --against . --set NAME=VALUE` shows what another value would do.
"""

# The tolerance
WIDTH_FLOOR = 0.25  # of the range's width: the scale for a side that has hardly had to move
GAP_CONFIDENCE = 0.95  # the confidence level of gap_limit
SURE = 2.0  # standard errors at which a difference is taken to be real
VERY_SURE = 3.0  # for one that is tested again and again
RULE_OF_THREE = 3.0  # an event not seen in n paths has a chance below 3/n, at 95%
FEW_EFFECTS = 10  # with fewer paths that a swap changed, their spread says too little

# The budget
SLOW_MODELS = ((0.03, 2_000), (0.003, 20_000))  # seconds a call, and calls that take minutes
PYTHON_CALLS, FAST_CALLS = 10**6, 10**7  # each side's default otherwise, as first released
VALUE_SHARE = 0.25  # of a tight budget: the bounds are no use without their values
FEWEST_VALUE_PATHS = 4  # for a standard error to mean anything
CLOCK_SLACK = 0.85  # of the measured rate, since workers idle between rounds
SEARCH_SECONDS = 0.85  # of max_seconds, at which a round that overran its plan is cut off
PATIENCE = 200_000  # calls without any effect, after which a default budget is not spent
CALLS_PER_GRAIN = 500  # a Python model's blocks grow by a call for each this many already made
LARGEST_GRAIN = 32  # where the cost of a block no longer shows

# The pilot, which all searches share
PILOT_DIRECTIONS = 2  # location and spread, which are most of a ball's effect
PILOT_PATHS = 4  # before its noise is believed
PILOT_NOISE = 0.02  # of the first step's gain: below this, curvature matters more than noise
PILOT_CALLS, LONGEST_PILOT = 1_000, 32  # calls and paths, past which the centre may be flat
PILOT_SHARE = 0.25  # of the budget, where the set has no ball and one step is far from enough
IDLE_EVIDENCE = 8  # effects of another input, before one with none is set aside
IDLE_CHANGE = 0.3  # of their draws; all at one extreme, such as a gap of 0, could break a model
IDLE_SHARE = 0.1  # of a batch, to test all such inputs at once

# Tilts
LARGEST_TILT = 0.5  # in standard deviations: beyond it, masses would have to be negative
LEAST_MASS = 0.25  # of its own, that a tilt leaves a point: a model may need some of each kind
SMALLEST_TILT = 0.5  # in standard errors of a path's mean draw: a smaller one moves too few
PILOT_TILT = (
    2.0  # times what the set allows: a discrete output's noise grows slower than its signal
)
LATER_TILT = 0.5  # the same, since the point is by then at the edge of the set
TILT_FADE = 1 / 6  # bias goes as the square of a tilt and variance as its inverse square
MOST_DIRECTIONS = 8  # for each coordinate; swaps or the score see the rest
TAIL = 0.002  # mass beyond which a square is held level, so that no far point rules it
PRIOR = 0.3  # of the first coordinates: the size expected of the next, falling as they go on
SHRINK = 2.0  # variances taken off a squared coordinate: most beyond the first are only noise

# Swaps
KNOTS = 9  # for a scalar at first: enough to test the interpolation on every other one
FEWEST_KNOTS = (
    5  # when even that is too expensive: a cubic, which two moments leave free, and one more
)
DRAWS_PER_SWAP = 40  # swapped draws this far apart seldom interact
WIDEST_SWAP = 12
WIDE_SWAP_CALLS = 40_000  # the batch from which wide swaps narrow, as bias overtakes noise
NARROWING = 3  # how much narrower they become each time that they find no gap
HEAVY_POINT = 0.05  # a point that gains this much mass is measured, not interpolated
MISFIT_ERRORS = 5.0  # standard errors, since many knots are tested at once
SCAN_POINTS = 2048  # a feature narrower than their spacing can be missed
SCAN_PATHS = 4  # enough to tell a feature from one path's accident
SCAN_SHARE = 0.25  # of the budget that is left
SURPRISE = 7.0  # times the median misfit, and
SURPRISE_FLOOR = 0.02  # of the influence's range, for a scanned point to become a knot
MOST_SURPRISES = 40

# The score, and the choice between estimators
NEYMAN = True  # calls follow each input's noise, and are not shared evenly
WHOLE = 1.5  # times their least cost, at which swaps and the score join the tilts
SMALL_SHARE = 0.1  # for an estimator that is not in use, so that the choice can change
SCORE_HANDICAP = 1.5  # smoothing flatters its noise
SCORE_HITS = 5  # draws that a twentieth of the support needs, for the score to see it
SCORE_POOL = 20
SCORE_BLIND_MASS = 0.02  # the most that the set may be able to move where the score cannot see
SCORE_TERMS = 6  # smooth functions on a polytope, whose vertices pick out single points
SCORE_STEP = 5.0  # variances beyond the largest that noise would give, for a jump to be kept
MOST_SCORE_STEPS = 40
SCALE_NOISE = 0.02  # the weight of noise that only stretches an influence, which moves no vertex
CENTRE_KEPT = 0.3  # at most, for a forced estimator that sees only where there is mass
GAP_SPARED = 0.1  # the part of the gap, or of what is allowed, that this may cost

# Verification: the limit of a search that has not converged
VERIFY_SHARE = (0.6, 0.7)  # of a search's calls, at most: on a polytope, and in a ball
VERIFY_PEAK = 750  # calls at which it is most: with fewer the pilot needs them, with more the race
VERIFY_FADE = (0.3, 0.15)  # the powers by which it falls below that, and above
CHORD_LIMIT = (0.5, 0.1)  # of the distance moved: chords seldom do better, in those two cases
FEWEST_VERIFYING = 24  # calls, which are ten chords
VERIFYING_VALUES = (0.05, 0.2)  # of them for plain paths; more if levels steer the step
FIRST_ROUND = 0.35  # of the rest: enough to show a long step, and most is left for the limit
WORTH_MOVING = 0.25  # of the limit: for a smaller gain, the two rounds are worth more as one
TRIAL_SHARE = 0.2  # of a round, to try its step on common paths
CURVATURE_LOSS = 0.5  # of a step's predicted gain, that curvature may have taken

# Chords
FEWEST_CHORDS, MOST_CHORDS = 32, 300  # in a round; past the most, each gets more paths
CHORD_CELLS = 2_000_000  # chords times points, which bounds the memory and a checkpoint
CHORD_TILT = 0.6  # of what the set allows, since every input is tilted at once
ALONG = 0.35  # of the chords, for the size of each input's influence; the rest are for its shape
LENT = 1.4  # mass lent to thin points, times the root of the draws: more shows them, but biases
FAR_DRAWS = 0.15  # in a path, that may fall on any point of a ball: more would mask a maximum
WAVES = 24  # for each coordinate; single points take the rest
EXPECTED = (0.1, 0.05, 0.025)  # of an influence: its error in first directions, waves and points
LEAST_SIZE = 0.3  # of the mean input's, that an influence not yet seen may have
LEAST_FREEDOM = 0.05  # for a direction that moments pin down
CHAINS, SCEPTICISM = (8, 16), 4.0  # the second lot expect errors this many times larger
WIDENING = 1.4  # of the posterior in a ball, whose gap is an error squared: rare jumps go unseen
SWEEPS = 12  # blocks are all but orthogonal, so a chain soon forgets its start

# Steps
FIRST_STEP = 0.5  # on a polytope, whose optimum is often inside a face
MOST_VERTICES = 12  # that one step mixes
STEP_PRECISION = 0.01  # of a step's gain, at which no more vertices are sought
METRIC_MEMORY = 27  # directions: three measurements' worth
METRIC_DECAY = 0.7
METRIC_FLOOR = (1e-4, 0.1)  # the weight of directions not seen: least, and while few were seen
DAMPING_KEPT = 0.5  # at least, since one step measures it noisily and along one line
LEAST_KEPT = 0.2  # of a step that overshot, so that an old influence is always diluted
FIRST_PATHS = 24  # for each knot, in a local search's first batch of swaps
FIRST_ROUNDS = 4  # that a small budget is split into on a polytope
GROWTH_STEADY = 1.1  # of the batch while the gap is real, so that steps stay cheap
GROWTH_NOISY = 1.4
EXPENSIVE_ROUND = (
    0.015  # of a search's budget, past which a polytope needs steps more than precision
)
GROWTH_CLOSE = 2.0  # only proof is left, and one large batch gives it soonest
LAST_BATCH = (0.5, 2.0)  # of its size: less would be noisier than the last, more is two rounds

# The race
STARTS_ON_BALLS, STARTS = 3, 7  # a restart batch with its leader: balls seldom have local optima
RESTART_COST = 30  # first batches that a start is expected to take
PACE = 8  # times the smallest batch, beyond which a local search waits: racing needs no proof
GRACE = 3  # iterations before a start is judged
FIRST_CUT, CUT_EVERY = 7, 3  # iterations at which the worse half of a restart batch is dropped
RIPE = 17  # iterations after which a start is compared as it stands
HOPE = 2.0  # gaps that a start may yet gain, where the output is not convex
SAME_PLACE = 0.15  # of the distance from the centre: two starts this near have merged
CLOSING_ROUNDS = 6  # with no budget for more, the field is halved every round
STALE_RESTARTS = 2  # without a better optimum, before no more are tried
MOST_STARTS = 64
RESTART_BUDGET = 0.4  # of the budget, after which no further restart batch begins
VALUING_ALONE, VALUING_RIVALS, VALUING_FLAT = 0.15, 0.3, 4.0  # paths for each call of a batch
FEWEST_MOVE_PATHS = (
    100  # a local search may be proved on a handful, too few to show how far it moved
)
SPARE_SHARE = 5e-4  # of the calls left, which that may take at each point
CANDIDATES = 16  # corners valued for each start, since a value is far cheaper than a local search
SHORTLIST = 4  # times fewer of them are valued again, on as many times more paths
CANDIDATE_CELLS = 10**6  # points in all of them together, which bounds the memory and the solves
CENTRE_IN_START = 0.1  # so that tilts and the score see every point from a random start
WAVE_SPEEDS = (3.0, 6.0, 15.0)  # of random costs: from one turn over the support to five
BUMP_WIDTHS = (1e-4, 1e-2)  # of costs that gather mass at a place: a point, and a tenth
TIE_BREAK = 1e-3

# Enumerated outcomes
MOST_OUTCOMES = 20_000
UNCOUNTABLE = 2**60  # where counting them stops
ENUMERATE_AT_ONCE = 100  # no more expensive than a pilot
EXACT_STARTS = (15, 60)  # while they all agree, and once they do not; they cost no calls
EXACT_ITERATIONS = 300
EXACT_PRECISION = 1e-4  # of the tolerance, since digits are free
SUFFICIENT_GAIN = 0.1  # Armijo's rule
HALVINGS = 30
FIRST_REPEATS = 32
REPEATS = 3_000  # hidden randomness that shows once in 1,000 calls is then found 95% of the time

# Quantiles, CVaR and the limits of `given`
THRESHOLD_PATHS = 20  # in the furthest tail, for the first linearisations
MOST_THRESHOLD_PATHS = 500  # so that the first step is not kept waiting; later rounds correct it
TAIL_PATHS = 8  # beyond a threshold, or on one value, before either is believed
WINDOW = 1.5  # of a tail's mass, over the cube root of its paths, as in Hall and Sheather's rule
VALUING_CONSTRAINTS = (
    1.0  # paths for each call of a batch, since an error in a level moves the step
)
PENALTY = 1e4  # in spans of the objective for a limit's span: more than any gain could pay
MOST_COLUMNS = 60  # that one program adds; a ball needs about ten for each limit
PROGRAM_PRECISION = (
    1e-2  # of the tolerance, on an enumeration: programs are expensive, and their steps zigzag
)
EXACT_SHORTFALL = 1e-8  # of a limit's span: rounding
EXPENSIVE_STARTS = 3  # times fewer on an enumeration, where each start solves programs

# The evaluation
FIRST_VALUE_PATHS = 400  # enough for the controls, and to judge how many more are needed
VALUE_GROWTH = 10  # the most in one round
OVERSHOOT = 1.3  # so that a lucky dip in the variance is seldom what ends it
VALUE_CALLS = 3.0  # over the tolerance squared: what a level may cost beyond the search's calls
FAST_VALUES = 20  # times as many, for a compiled or batch model
PATHS_PER_CONTROL = 10  # with fewer, fitting a control costs more than it gains
SOUND_CONTROL = 5.0  # standard errors from 0, beyond which it has a rare large value not yet seen
SHARES_BATCH = 0.125  # of a search's calls, to measure again where it began
ROUGH_VALUE = 0.05  # of the range's width: a larger standard error earns a warning
