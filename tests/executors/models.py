"""Models in a file of their own, which a worker imports far sooner than one of tests."""

import os
import signal


class Instance:
    def __init__(self, power):
        self.power = power

    def __call__(self, x, rng):
        return x.max() ** self.power + rng.spawn(1)[0].random()


def closure(power):
    return lambda x: x.mean(axis=1) * x[:, 0] ** power


def dying_once(marker):
    driver = os.getpid()

    def model(x):
        if os.getpid() != driver and x[:2].sum() == 14 and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return x.max() * x.mean()

    return model


def dying_if_told():
    driver = os.getpid()

    def model(x, deadly):
        if deadly and os.getpid() != driver:
            os._exit(3)
        return x[0]

    return model
