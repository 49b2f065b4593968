"""What a process or an actor does with the models that it is sent."""

import traceback
from collections.abc import Callable, Sequence

from threadpoolctl import threadpool_limits

from rsim.errors import ModelError, RunError
from rsim.executors import shipping
from rsim.executors.protocol import Differs, Done, Piece, run_pieces
from rsim.simulation import probe
from rsim.simulation.reproducibility import UNREPEATABLE, NewSideEffect, SideEffect
from rsim.simulation.simulator import Simulator

_MOST_CAUSES = 5
_ADVICE = (
    "A worker imports your files afresh, and sees nothing else that your script did. Set what the "
    "model needs inside it, or at the top of the file that it is imported from. On a cluster, give "
    "every node the same packages, files and environment variables. Or use one worker."
)


class Worker:
    """Holds nothing that a result depends on, so any worker can run any block."""

    def __init__(self, packages: Sequence[bytes], moved: Callable[[str], str] = str) -> None:
        self._packages, self._moved = packages, moved
        self._simulators: dict[int, Simulator] = {}
        self._faults: dict[int, Exception | None] = {}

    def run(self, index: int, pieces: Sequence[Piece]) -> Done | Exception:
        if index not in self._simulators:
            try:
                self._simulators[index] = shipping.unpacked(self._packages[index], self._moved)
            except (Exception, SystemExit) as error:
                return _not_loaded(error)
            self._simulators[index].model.remember()
            threadpool_limits(1)
        if not pieces[0][0].side_effects & SideEffect.UNCONTROLLED:
            if index not in self._faults:
                self._faults[index] = self._fault(index)
            if fault := self._faults[index]:
                return fault
        return run_pieces(self._simulators[index], pieces)

    def _fault(self, index: int) -> Exception | None:
        """Why this worker does not repeat the driver's first path, if it does not."""
        simulator = self._simulators[index]
        if simulator.first_path is None:
            return None
        expected = simulator.first_path[1]
        try:
            if probe.same(found := probe.again(simulator), expected):
                return None
            if not probe.same(found, probe.again(simulator)):
                return NewSideEffect(UNREPEATABLE)
        except ModelError as error:
            error.args = (f"{error}\nThat failed only on a worker. {self._causes(index)}",)
            error._stopped = True  # so that no tail is blamed
            return error
        name = next(key for key in expected if not probe.agree(found.get(key), expected[key]))
        return Differs(
            f"The model gives other results on a worker: on the same draws, {name} was "
            f"{expected[name]:.10g} here and {found[name]:.10g} there. {self._causes(index)}"
        )

    def _causes(self, index: int) -> str:
        causes = shipping.differences(self._packages[index])[:_MOST_CAUSES]
        return f"Probably {'; '.join(causes)}. " * bool(causes) + _ADVICE


def _not_loaded(error: BaseException) -> RunError:
    frames = traceback.extract_tb(error.__traceback__)
    at_top = traceback.format_list([frame for frame in frames if frame.name == "<module>"])
    advice = "Each worker runs the top of the model's files. Mend that, or use one worker."
    if isinstance(error, ModuleNotFoundError):
        advice = "Install that package wherever workers run."
    return RunError(
        f"A worker could not load the model: {type(error).__name__}: {error}.\n"
        f"{''.join(at_top)}{advice}"
    )
