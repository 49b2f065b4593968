"""Runs on one cluster post their claims in Ray's key-value store, and each works out the shares."""

import dataclasses
import json
import time
import uuid

from rsim.executors.sharing import Claim, Peak, fair_shares

_PREFIX = b"rsim-claim-1/"  # with the format's version
_SILENT_SECONDS = 10.0  # a run that has not posted for this long is taken to have died
_START_SECONDS = 30.0  # a CPU is neither free nor held while its actor starts, for up to this long


class Claims:
    def __init__(self) -> None:
        from ray.experimental import internal_kv

        self._store = internal_kv
        self._key, self._began = _PREFIX + uuid.uuid4().hex.encode(), time.time()
        self._heard: dict[bytes, tuple[bytes, float]] = {}
        self._cpus = Peak(_START_SECONDS)

    def share(self, wanted: int, held: int, free: int, total: int) -> tuple[int, bool]:
        """This run's share of the CPUs, and whether another run is short of its own."""
        mine = Claim(self._began, wanted, held)
        posted = json.dumps([dataclasses.astuple(mine), time.time()])
        self._store._internal_kv_put(self._key, posted.encode())
        others = self._others()
        # Not the total: other programs may hold some.
        open_to_runs = free + held + sum(claim.held for claim in others.values())
        cpus = min(int(self._cpus.after(time.monotonic(), open_to_runs)), total)
        shares = fair_shares(cpus, {self._key.decode(): mine, **others}, time.time())
        short = any(claim.held < shares[name] for name, claim in others.items())
        return shares[self._key.decode()], short

    def _others(self) -> dict[str, Claim]:
        """Silence is timed here, since another machine's clock may be wrong."""
        now, heard = time.monotonic(), {}
        for key in self._store._internal_kv_list(_PREFIX):
            if key == self._key or not (posted := self._store._internal_kv_get(key)):
                continue
            before, since = self._heard.get(key, (None, now))
            if posted == before and now - since > _SILENT_SECONDS:
                self._store._internal_kv_del(key)
            else:
                heard[key] = (posted, since if posted == before else now)
        self._heard = heard
        return {key.decode(): Claim(*json.loads(posted)[0]) for key, (posted, _) in heard.items()}

    def withdraw(self) -> None:
        self._store._internal_kv_del(self._key)
