"""A post office in salabim's default mode, written as a script."""

import salabim

SERVING = salabim.Uniform(4, 10)


class Customer(salabim.Component):
    def process(self):
        self.request(counter)
        self.hold(SERVING.sample())


env = salabim.Environment()
counter = salabim.Resource("counter")
salabim.ComponentGenerator(Customer, iat=salabim.Exponential(10))
env.run(till=240)
print("busy:", counter.occupancy.mean())
