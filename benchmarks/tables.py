"""The default estimators beside bagged CatBoost, on a folder of real tables.

The folder holds index.csv, with each table's name, target, task ("binary", "multiclass" or
"regression") and categorical columns (joined by "|"); NAME.csv; and folds/NAME.csv, with each row's
fold in the columns repeat0, repeat1 and so on. An optional published.csv has other people's errors
on fold 0 of repeat 0, in the columns dataset, method and error.
"""

import argparse
import warnings
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.metrics import log_loss, roc_auc_score, root_mean_squared_error
from sklearn.model_selection import KFold, StratifiedKFold

from .harness import add_release_option, fit_default, in_workers, show, timed, with_summary

SETTINGS: dict[str, dict[str, Any]] = {
    "default": {},
    "regularized_horseshoe": {"prior": "regularized_horseshoe", "architecture": "tabular"},
}


class Task(NamedTuple):
    X: pd.DataFrame
    y: np.ndarray  # numbers, or the indices of classes
    X_test: pd.DataFrame
    y_test: np.ndarray
    kind: str

    def error(self, predicted: np.ndarray) -> float:
        """TabArena's: 1 - AUC for two classes, log loss for more, and RMSE."""
        if self.kind == "regression":
            return root_mean_squared_error(self.y_test, predicted)
        if self.kind == "binary":
            return 1 - roc_auc_score(self.y_test, predicted[:, 1])
        return log_loss(self.y_test, predicted, labels=np.unique(self.y))


def read_task(folder: Path, name: str, repeat: int, fold: int) -> Task:
    entry = pd.read_csv(folder / "index.csv", index_col="name", keep_default_na=False).loc[name]
    X = pd.read_csv(folder / f"{name}.csv")
    y = X.pop(entry["target"]).to_numpy()
    y = y if entry["task"] == "regression" else np.unique(y, return_inverse=True)[1]
    X = X.astype({column: "category" for column in entry["categorical"].split("|") if column})
    held = pd.read_csv(folder / "folds" / f"{name}.csv")[f"repeat{repeat}"].to_numpy() == fold
    return Task(X[~held], y[~held], X[held], y[held], entry["task"])


def _predict(model: Any, task: Task, X: pd.DataFrame) -> np.ndarray:
    return model.predict(X) if task.kind == "regression" else model.predict_proba(X)


def ours(
    task: Task, release: Path | None = None, seed: int = 0, **settings: Any
) -> dict[str, float]:
    model, found = fit_default(task.X, task.y, task.kind == "regression", release, seed, **settings)
    return {"error": task.error(_predict(model, task, task.X_test)), **found}


def catboost(task: Task) -> dict[str, float]:
    """As TabArena runs its default: eight folds, each stopped on its own held-out rows."""
    from catboost import CatBoostClassifier, CatBoostRegressor

    categorical = list(task.X.select_dtypes(exclude="number"))
    X, X_test = (
        part.assign(**{name: part[name].astype(object).map(str) for name in categorical})
        for part in (task.X, task.X_test)
    )
    settings = {"iterations": 10_000, "learning_rate": 0.05, "early_stopping_rounds": 50}
    settings |= {"cat_features": categorical, "thread_count": 1, "allow_writing_files": False}
    kind, splitter = CatBoostRegressor, KFold
    if task.kind != "regression":
        kind, splitter = CatBoostClassifier, StratifiedKFold
        settings |= {"classes_count": task.y.max() + 1} if task.y.max() > 1 else {}

    def bag() -> list[Any]:
        return [
            kind(**settings).fit(
                X.iloc[rows], task.y[rows], eval_set=(X.iloc[held], task.y[held]), silent=True
            )
            for rows, held in splitter(8, shuffle=True, random_state=0).split(X, task.y)
        ]

    with warnings.catch_warnings(action="ignore", category=UserWarning):  # of tiny classes
        models, seconds = timed(bag)
    predicted = np.mean([_predict(model, task, X_test) for model in models], axis=0)
    return {"error": task.error(predicted), "seconds": seconds}


def measure(options: argparse.Namespace, name: str, model: str, seed: int) -> dict[str, Any]:
    task = read_task(options.folder, name, options.repeat, options.fold)
    if options.rows:
        rows = np.random.default_rng(seed).permutation(len(task.y))[: options.rows]
        task = task._replace(X=task.X.iloc[rows], y=task.y[rows])
    if model == "catboost":
        found = catboost(task)
    elif model == "release":
        found = ours(task, options.release, seed)
    else:
        found = ours(task, seed=seed, **SETTINGS[model])
    print(name, model, {key: f"{value:.5g}" for key, value in found.items()}, flush=True)
    return {"table": name, "model": model, **found}


def _geometric_mean(table: pd.DataFrame) -> pd.Series:
    return np.exp(np.log(table).mean(skipna=False))


def report(results: pd.DataFrame, published: pd.DataFrame | None) -> None:
    errors, seconds = (
        results.pivot_table(v, index="table", columns="model") for v in ("error", "seconds")
    )
    show("Errors", errors)
    if published is not None:
        errors = errors.join(published.add_suffix(", published"))
    baseline = next((name for name in ("CatBoost, published", "catboost") if name in errors), None)
    if baseline:
        ratios = errors.div(errors[baseline], axis=0)
        show(f"Error over that of {baseline}", ratios[seconds.columns])
        summary = {
            "geometric mean": _geometric_mean(ratios),
            "median": ratios.median(),
            "worst": ratios.max(),
        }
        show("Over all the tables", pd.DataFrame(summary).sort_values("geometric mean"))
    show("Seconds to fit, on one core", with_summary(seconds))
    if "catboost" in seconds:
        show("Time over CatBoost's", with_summary(seconds.div(seconds["catboost"], axis=0)))
    for model, own in results.groupby("model"):
        if "converged" in own and own["converged"].notna().all():
            title = f"{model}: {own['converged'].sum()} of {len(own)} converged"
            show(
                title,
                own.groupby("table")[["converged", "warned", "R-hat", "gradients"]]
                .mean()
                .astype(float),
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument(
        "--models", nargs="+", default=["default", "catboost"], choices=[*SETTINGS, "catboost"]
    )
    add_release_option(parser)
    parser.add_argument("--tables", nargs="+", help="by default, all in the index")
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--rows", type=int, help="train on at most this many")
    parser.add_argument("--repeat", type=int, default=0)
    parser.add_argument("--fold", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=1, help="fits to run side by side")
    options = parser.parse_args()
    names = options.tables or pd.read_csv(options.folder / "index.csv")["name"]
    models = options.models + ["release"] * bool(options.release)
    jobs = [
        (name, model, seed) for seed in range(options.seeds) for name in names for model in models
    ]
    results = pd.DataFrame(in_workers(partial(measure, options), jobs, options.jobs))
    path, published = options.folder / "published.csv", None
    if path.exists() and options.repeat == options.fold == 0 and not options.rows:
        published = pd.read_csv(path).pivot(index="dataset", columns="method", values="error")
    report(results, published)


if __name__ == "__main__":
    main()
