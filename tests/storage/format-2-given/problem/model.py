def cost(job):
    return job[0]
