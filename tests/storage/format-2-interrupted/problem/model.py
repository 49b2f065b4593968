def cost(job, rate, rng):
    return rate * job.mean() + 0.1 * rng.normal()
