"""The examples and the manual's code run as written."""

import re
import runpy
import sys

import pytest
from matplotlib import pyplot

from bayesnet import BayesianMLPClassifier, BayesianMLPRegressor, BayesianMLPSurvival, sample

from .support import ROOT, tiny_budget

EXAMPLES = sorted(ROOT.glob("examples/[a-z]*.py"))
PAGES = [path for path in sorted(ROOT.glob("docs/*.md")) if "```python" in path.read_text("utf-8")]


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    pyplot.close("all")


def run_code_of(page, folder):
    blocks = re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)
    (script := folder / "page.py").write_text("\n".join(blocks))
    runpy.run_path(str(script), run_name="__main__")


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
@tiny_budget
def test_example(path, tmp_path, monkeypatch, capsys):
    monkeypatch.syspath_prepend(path.parent)
    monkeypatch.setattr(sys, "argv", [path.name, "--quick"])
    runpy.run_path(str(path), run_name="__main__")
    output = capsys.readouterr().out
    pictures = re.findall(r"\w+\.png", output)
    assert pictures and all((tmp_path / name).exists() for name in pictures)


def test_readme(tmp_path, capsys):
    run_code_of(ROOT / "README.md", tmp_path)
    output = capsys.readouterr().out
    waic, ess, _ = map(float, output.split()[:3])
    assert "Verdict: The chains agree" in output and ess > 100
    assert waic < 200  # Guessing gives 462.


@pytest.mark.filterwarnings("ignore::UserWarning:arviz")  # of so few draws
@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.stem)
@tiny_budget
def test_manual(path, tmp_path, monkeypatch):
    # The manual's fits use the default budget, which would take minutes in all.
    kinds = BayesianMLPClassifier, BayesianMLPRegressor, BayesianMLPSurvival
    for function in (*(kind.__init__ for kind in kinds), sample):
        for name in ("n_warmup", "n_draws"):
            monkeypatch.setitem(function.__kwdefaults__, name, 10)
    run_code_of(path, tmp_path)  # An error or a warning fails the test.
