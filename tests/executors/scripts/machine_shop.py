"""A machine shop in SimPy, written as a script: its objects live at the top of the file."""

import random

import simpy

MACHINES, SHIFT = 3, 480


def part_time():
    return max(random.gauss(10, 2), 1)


def repair_time():
    return 30


class Machine:
    def __init__(self):
        self.parts, self.broken = 0, False
        self.work = env.process(self.make_parts())
        env.process(self.wear())

    def make_parts(self):
        left = part_time()
        while True:
            began = env.now
            try:
                yield env.timeout(left)
                self.parts, left = self.parts + 1, part_time()
            except simpy.Interrupt:
                self.broken, left = True, max(left - (env.now - began), 0)
                with mechanic.request() as turn:
                    yield turn
                    yield env.timeout(repair_time())
                self.broken = False

    def wear(self):
        while True:
            yield env.timeout(random.expovariate(1 / 150))
            if not self.broken:
                self.work.interrupt()


random.seed(42)
env = simpy.Environment()
mechanic = simpy.Resource(env)
machines = [Machine() for _ in range(MACHINES)]
env.run(until=SHIFT)
print("parts made:", sum(machine.parts for machine in machines))
