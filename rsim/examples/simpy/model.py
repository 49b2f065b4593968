import simpy


def mean_wait(service, gap, customers):
    env = simpy.Environment()
    server = simpy.Resource(env)
    waits = []

    def customer():
        arrived = env.now
        with server.request() as turn:
            yield turn
            waits.append(env.now - arrived)
            yield env.timeout(next(service))

    def arrivals():
        for _ in range(customers):
            env.process(customer())
            yield env.timeout(next(gap))

    env.process(arrivals())
    env.run()
    return sum(waits) / len(waits)
