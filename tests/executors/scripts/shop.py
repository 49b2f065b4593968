import machine_shop as shop
import simpy


def parts(repair):
    shop.env, shop.repair_time = simpy.Environment(), repair.sample
    shop.mechanic = simpy.Resource(shop.env)
    machines = [shop.Machine() for _ in range(shop.MACHINES)]
    shop.env.run(until=shop.SHIFT)
    return sum(machine.parts for machine in machines)
