from rsim.executors.local import Inline
from rsim.executors.protocol import Solve, run_solve
from rsim.executors.scheduler import Client, Scheduler


class Solving(Inline):
    solves, workers, most = True, 3, 0

    def _run(self, task):
        return run_solve(task.work.function, task.work.members, task.work.arguments)

    def submit(self, task):
        super().submit(task)
        self.most = max(self.most, len(self._waiting))


def test_no_more_subproblems_are_under_way_than_there_are_workers():
    def steps():
        assert (yield [Solve(pow, 2, (n,)) for n in range(20)]) == [2**n for n in range(20)]

    executor, client = Solving([]), Client(0, steps())
    Scheduler(executor, [], "workers").run([client])
    assert (client.error, executor.most) == (None, 3)
