import post_office as office
import salabim


def busy(serving):
    env, office.SERVING = salabim.Environment(), serving
    office.counter = salabim.Resource("counter")
    salabim.ComponentGenerator(office.Customer, iat=salabim.Exponential(10))
    env.run(till=240)
    return office.counter.occupancy.mean()
