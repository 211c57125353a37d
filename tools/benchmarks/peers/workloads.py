"""The inputs that arbor and its peers all get."""

import numpy as np

REPEATS = 5


def inputs(work, size):
    random = np.random.default_rng(0)

    def integers(bits, *shape):
        return random.integers(-(2 ** (bits - 1)), 2 ** (bits - 1), shape)

    return {
        "compare": lambda: (integers(32, size), integers(32, size)),
        "convert": lambda: (random.random(size) < 0.5,),
        "minmax": lambda: (integers(32, size),),
        "matmul": lambda: (integers(24, 455, 30), integers(24, 30, size)),
        "chain": lambda: (np.array(7), random.choice([-1, 1], size)),
        "scalars": lambda: (integers(16, size), integers(16, size)),
        "bins": lambda: (integers(32, 1000, size),),
    }[work]()
