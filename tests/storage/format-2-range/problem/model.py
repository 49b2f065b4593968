def day(job, rng):
    return {"longest": job.max()}
