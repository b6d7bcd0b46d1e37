import os

# The suite runs a worker on each core, and its matrices are too small to gain from more threads.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "agg")

import pytest
from sklearn.datasets import make_classification


@pytest.fixture
def data():
    return make_classification(
        120, 5, n_informative=3, n_redundant=0, class_sep=1.5, random_state=0
    )
