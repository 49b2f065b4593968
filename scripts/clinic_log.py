"""Write the synthetic log of the clinic example."""

import datetime
import heapq

import numpy as np

from scripts import common

DAYS, OPEN_MINUTES, MEAN_GAP = 15, 480, 8.0
MONDAY = datetime.datetime(2024, 9, 2, 8)


def main() -> None:
    rng, lines = (
        np.random.default_rng(1),
        ["Date,Arrived,Desk start,Desk end,Doctor start,Doctor end"],
    )
    for day in range(DAYS):
        opening = MONDAY + datetime.timedelta(day // 5 * 7 + day % 5)
        arrived, clerk, doctors = 0.0, 0.0, [0.0, 0.0]
        while (arrived := arrived + rng.exponential(MEAN_GAP)) < OPEN_MINUTES:
            called = max(arrived, clerk)
            clerk = called + rng.gamma(4, 1.0)
            seen = max(clerk, doctors[0])
            heapq.heapreplace(doctors, left := seen + rng.lognormal(2.45, 0.45))
            stamps = (
                opening + datetime.timedelta(minutes=at)
                for at in (arrived, called, clerk, seen, left)
            )
            lines.append(",".join([f"{opening:%F}", *(f"{stamp:%T}" for stamp in stamps)]))
    (common.ROOT / "rsim" / "examples" / "clinic" / "visits.csv").write_text(
        "\n".join(lines) + "\n"
    )


if __name__ == "__main__":
    main()
