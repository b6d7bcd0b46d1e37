"""Fit sklearn-contrib-bde, in its own environment, and replace the data file with the result."""

import os
import sys
import time

import numpy as np

if __name__ == "__main__":
    os.environ["TQDM_DISABLE"] = "1"  # It redraws its bar at every step.
    from bde import BdeClassifier

    data = dict(np.load(sys.argv[1]))
    start = time.perf_counter()
    model = BdeClassifier(
        n_members=4,
        hidden_layers=[16, 16],
        epochs=200,
        lr=1e-2,
        patience=20,
        warmup_steps=5000,
        n_samples=2000,
        n_thinning=10,
    )
    model.fit(data["X"].astype("float32"), data["y"])
    probabilities = np.asarray(model.predict_proba(data["X_test"].astype("float32")))
    np.savez(sys.argv[1], probabilities=probabilities, seconds=time.perf_counter() - start)
