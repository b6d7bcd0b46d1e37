"""A build on Windows, and an install without torch."""

import os
import runpy
import subprocess
import sys

import pytest
from packaging.requirements import Requirement

from .support import ROOT, classifier, ensemble, run_python, tiny_budget


def test_on_windows_no_flag_for_microsofts_compiler_reaches_zig(tmp_path, monkeypatch):
    helpers, commands = pytest.importorskip("pybind11.setup_helpers"), []
    for name in ("include/Python.h", "libs/python3.lib", "libs/python311.lib"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()

    def record(command, **_):
        commands.append(command)
        open(command[-1], "w").close()

    folders = ["--build-lib", str(tmp_path / "lib"), "--build-temp", str(tmp_path / "temp")]
    monkeypatch.setattr(helpers, "WIN", True)
    monkeypatch.setattr(subprocess, "run", record)
    monkeypatch.setattr(sys, "argv", ["setup.py", "--quiet", "build_ext", *folders])
    monkeypatch.setenv("BAYESNET_TARGET", "x86_64-windows-gnu")
    monkeypatch.setenv("BAYESNET_TARGET_PYTHON", str(tmp_path))
    monkeypatch.chdir(ROOT)
    core = runpy.run_path("setup.py")["core"]
    assert "/EHsc" in core.extra_compile_args and (tmp_path / "lib/bayesnet/_core.pyd").exists()
    for_microsoft = {flag for flag in core.extra_compile_args if flag.startswith("/")}
    assert not for_microsoft.intersection(word for command in commands for word in command)
    assert [os.path.basename(w) for w in commands[-1] if w.endswith(".lib")] == ["python311.lib"]


@pytest.mark.parametrize(
    ("platform", "machine", "python", "is_required", "is_pinned"),
    [
        ("linux", "x86_64", "3.11", True, True),
        ("linux", "x86_64", "3.14", True, False),
        ("darwin", "arm64", "3.11", True, False),
        ("win32", "AMD64", "3.12", True, False),
        ("darwin", "x86_64", "3.11", False, False),
        ("win32", "ARM64", "3.13", False, False),
        ("linux", "ppc64le", "3.11", False, False),
    ],
)
def test_where_torch_is_asked_for(platform, machine, python, is_required, is_pinned):
    facts = {"sys_platform": platform, "platform_machine": machine, "python_version": python}
    for name, expected in {
        "requirements/torch.txt": is_required,
        "constraints.txt": is_pinned,
    }.items():
        lines = [line for line in (ROOT / name).read_text().splitlines() if line[0] != "#"]
        assert any(Requirement(line).marker.evaluate(facts) for line in lines) == expected


WITHOUT_TORCH = """
import pickle, sys, warnings

class NoTorch:
    def find_spec(self, name, *_):
        if name == "torch":
            raise ModuleNotFoundError("No module named 'torch'")

sys.meta_path.insert(0, NoTorch())
warnings.simplefilter("ignore")
import numpy as np
import bayesnet
from tests.support import classifier, ensemble, regressor

X, folder = np.random.default_rng(0).normal(size=(40, 5)), sys.argv[1]
for model in (classifier(), regressor(), regressor(sampler="adam_langevin", n_warmup=3, n_draws=4)):
    model.fit(X, X[:, 0] > 0).summary()
    model.compact().save(f"{folder}/model")
    pickle.loads(pickle.dumps(bayesnet.load(f"{folder}/model"))).predict(X)
bayesnet.load(f"{folder}/ensemble").predict_proba(X)
bayesnet.sample(lambda x: -x @ x, [0.0], sampler="rwm", n_warmup=5, n_draws=5)
for call in (
    lambda: ensemble().fit(X, X[:, 0] > 0),
    lambda: regressor(backend="torch").fit(X, X[:, 0]),
    lambda: regressor(device="cuda").fit(X, X[:, 0]),
    lambda: bayesnet.sample(lambda x: -x @ x, [0.0]),
    lambda: bayesnet.load(f"{folder}/laplace"),
):
    try:
        call()
    except ImportError as error:
        print(error)
"""


@tiny_budget
def test_without_torch_a_model_is_fitted_and_served_and_the_rest_says_what_it_needs(data, tmp_path):
    import torch

    ensemble().fit(*data).save(tmp_path / "ensemble")
    laplace = classifier(prior=torch.distributions.Laplace(0.0, 1.0), n_warmup=2, n_draws=2)
    laplace.fit(*data).save(tmp_path / "laplace")
    messages = run_python(WITHOUT_TORCH, tmp_path).splitlines()
    assert len(messages) == 5 and all("pip install torch" in each for each in messages)
