import os


def total(job, pause, weight):
    if (left := os.environ.get("CALLS_UNTIL_CTRL_C")) is not None:
        os.environ["CALLS_UNTIL_CTRL_C"] = str(int(left) - 1)
        if left == "0":
            raise KeyboardInterrupt
    return job.mean() + weight * (pause**2).mean()
