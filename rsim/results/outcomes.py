"""All that a run folder can hold."""

from rsim.results.comparison import Comparison
from rsim.results.result import Result
from rsim.results.sweep import Sweep
from rsim.results.tipping import TippingPoint

Outcome = Result | Sweep | Comparison | TippingPoint
