"""A small table with every common kind of column."""

import numpy as np
import pandas as pd

N = 60
Y = np.arange(N) % 2


def mixed_frame():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "noise": rng.normal(size=N),
            "colour": np.where(Y, rng.choice(["red", "pink"], N), rng.choice(["blue", "navy"], N)),
            "grade": pd.Categorical(rng.choice([1, 2, 3], N)),
            "flag": pd.array(rng.random(N) < 0.5, "boolean"),
            "count": pd.array(rng.integers(5, size=N), "Int64"),
        }
    )
    return frame.mask(rng.random(frame.shape) < 0.08)
