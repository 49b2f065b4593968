"""The uncertain inputs' distributions, as a batch carries them: so a support can change."""

import dataclasses

from rsim.arrays import Floats, Integers


@dataclasses.dataclass(frozen=True, eq=False)
class Atoms:
    """One input's `values`, of shape (n,) or (n, d), and their `masses`.

    Draws by inversion go through the values in `order`, which keeps near ones together. With
    `inside`, a draw is not the value itself but one from its row of that table: anywhere between
    two entries if `smooth`.
    """

    values: Floats
    masses: Floats
    order: Integers
    inside: Floats | None = None
    smooth: bool = False

    def weighted(self, masses: Floats) -> "Atoms":
        return Atoms(self.values, masses, self.order)


Point = dict[str, Atoms]
