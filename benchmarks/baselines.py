"""Other people's classifiers. Each function trains on a split and predicts its test rows."""

import copy
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from sklearn.model_selection import train_test_split
from sklearn.neural_network import MLPClassifier

from .datasets import Split
from .harness import ROOT

# sklearn-contrib-bde pins an old BlackJAX, so `make benchmark-env` gives it its own environment.
BDE_PYTHON = ROOT / ".venv-bde" / "bin" / "python"


def strong_ensemble(data: Split) -> np.ndarray:
    """Ten MLPs, each stopped on the log loss of its own validation split."""
    classes, predictions = np.unique(data.y), []
    for seed in range(10):
        X, X_held, y, y_held = train_test_split(
            data.X, data.y, test_size=0.15, stratify=data.y, random_state=seed
        )
        model = MLPClassifier(
            (100,), learning_rate_init=3e-3, batch_size=64, random_state=np.random.RandomState(seed)
        )
        best_loss, best_epoch = np.inf, 0
        for epoch in range(500):
            model.partial_fit(X, y, classes=classes)
            loss = log_loss(y_held, model.predict_proba(X_held), labels=classes)
            if loss < best_loss:
                best_loss, best_epoch = loss, epoch
                best = copy.deepcopy((model.coefs_, model.intercepts_))
            elif epoch - best_epoch >= 20:
                break
        model.coefs_, model.intercepts_ = best
        predictions.append(model.predict_proba(data.X_test))
    return np.mean(predictions, axis=0)


def sklearn_ensemble(data: Split) -> np.ndarray:
    """Ten MLPs with scikit-learn's own early stopping, which watches accuracy."""
    members = [MLPClassifier(early_stopping=True, random_state=seed) for seed in range(10)]
    return np.mean([m.fit(data.X, data.y).predict_proba(data.X_test) for m in members], axis=0)


def bde(data: Split) -> tuple[np.ndarray, float]:
    """Also return the seconds taken, without the start of the interpreter."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "exchange.npz"
        np.savez(path, X=data.X, y=data.y, X_test=data.X_test)
        script = Path(__file__).with_name("run_bde.py")
        subprocess.run([BDE_PYTHON, script, path], check=True, stdout=subprocess.DEVNULL)
        with np.load(path) as result:
            return result["probabilities"], float(result["seconds"])


def boosting(data: Split) -> np.ndarray:
    model = HistGradientBoostingClassifier(random_state=0)
    return model.fit(data.X, data.y).predict_proba(data.X_test)


def forest(data: Split) -> np.ndarray:
    model = RandomForestClassifier(300, random_state=0)
    return model.fit(data.X, data.y).predict_proba(data.X_test)


def logistic(data: Split) -> np.ndarray:
    return LogisticRegression(max_iter=1000).fit(data.X, data.y).predict_proba(data.X_test)
