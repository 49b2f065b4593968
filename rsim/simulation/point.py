"""The uncertain inputs' distributions, as a batch carries them: so a support can change."""

import dataclasses

from rsim.arrays import Floats, Integers


@dataclasses.dataclass(frozen=True, eq=False)
class Atoms:
    """One input's `values`, of shape (n,) or (n, d), and their `masses`.

    Draws by inversion go through the values in `order`, which keeps near ones together.
    """

    values: Floats
    masses: Floats
    order: Integers

    def weighted(self, masses: Floats) -> "Atoms":
        return Atoms(self.values, masses, self.order)


Point = dict[str, Atoms]
