"""Shows that the tests can fail: plants a fault in a copy of the project, and expects them to.

Run it with ``make test-faults``, or give it a pattern that picks faults by name. The prior's fault
goes into both back ends, so that only a statistical test, and not the comparison of one with the
other, can catch it.
"""

import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from .support import ROOT

# name: (the tests that must fail, [(file, text, replacement), ...])
FAULTS = {
    "a wrong sign in the weight of a state": (
        "tests/samplers/test_correctness.py::test_exact_samplers_recover_moments",
        [("csrc/dynamics/tree.hpp", "!is_slice() ? -error :", "!is_slice() ? error :")],
    ),
    "a dropped Jacobian in the inverse-gamma prior": (
        "tests/test_priors.py::test_normal_inverse_gamma",
        [
            ("csrc/kernels/prior.hpp", "-first * x - term", "-(first + 1) * x - term"),
            ("csrc/kernels/prior.hpp", "slope = term - first", "slope = term - first - 1"),
            ("_densities/autograd.py", "-factor.first * x -", "-(factor.first + 1) * x -"),
        ],
    ),
    "a shear that forgets the prior of what it moves": (
        "tests/estimators/test_shear.py::test_sheared_and_plain_coordinates_agree",
        [
            ("csrc/network/shear.hpp", "change -= correction_[at] *", "change -= 0 *"),
            (
                "csrc/network/shear.hpp",
                " - along_[at] * inverses_[at] - correction_[at] * inverses_[at];",
                ";",
            ),
            ("csrc/network/shear.hpp", "sums_) - correction_[at];", "sums_);"),
        ],
    ),
    "a shear that drops the Jacobian of its learned scale": (
        "tests/core/test_gradient.py::test_a_shear_moves_no_point_and_allows_for_its_jacobian",
        [("csrc/network/shear.hpp", "return log_jacobian;", "return 0 * log_jacobian;")],
    ),
    "a tree that always takes its newest half": (
        "tests/samplers/test_correctness.py::test_choice_of_state_corrects_a_coarse_integrator",
        [("csrc/dynamics/tree.hpp", "accept(far - near)", "accept(0)")],
    ),
    "a momentum that is kept without being reversed": (
        "tests/core/test_integrators.py",
        [("csrc/dynamics/tree.hpp", "if (!has_crossed)", "if (false)")],
    ),
    "a warp whose density forgets the widths of its pieces": (
        "tests/model/test_warp.py",
        [("_model/likelihoods/learned.py", "(log_step - np.log(widths))", "log_step")],
    ),
    "a calibration that inverts its power": (
        "tests/model/test_calibration.py",
        [
            (
                "_model/criticism/calibration.py",
                "adjusted = power * logs",
                "adjusted = logs / power",
            )
        ],
    ),
    "a check that takes 99% intervals for 90% ones": (
        "tests/model/test_checks.py",
        [("_model/criticism/quantities.py", "<= 0.45, 0.9", "<= 0.495, 0.9")],
    ),
    "minibatches that are not scaled up to the whole table": (
        "tests/estimators/test_large.py::test_a_pass_over_the_batches_adds_up_to_the_whole_posterior",
        [("csrc/network/batches.hpp", "double(count), scratch", "1.0, scratch")],
    ),
}


def is_caught(tests, edits):
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / "project"
        is_in_core = any(name.startswith("csrc") for name, _, _ in edits)
        ignored = ".*", "build", *(["*.so"] if is_in_core else [])
        shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns(*ignored))
        for name, text, replacement in edits:
            path = copy / "bayesnet" / name
            assert path.read_text().count(text) == 1, f"{name} no longer holds {text!r}"
            path.write_text(path.read_text().replace(text, replacement))
        if is_in_core:
            build = [sys.executable, "setup.py", "-q", "build_ext", "-i"]
            subprocess.run(build, cwd=copy, check=True)
        command = [sys.executable, "-m", "pytest", "-qx", "--tb=line", tests]
        result = subprocess.run(command, cwd=copy, capture_output=True, text=True)
    print(*result.stdout.splitlines()[-4:], sep="\n")
    return result.returncode == 1 and bool(re.search("AssertionError|: assert ", result.stdout))


if __name__ == "__main__":
    chosen = [name for name in FAULTS if re.search(" ".join(sys.argv[1:]), name)]
    caught = {name: is_caught(*FAULTS[name]) for name in chosen}
    for name, was_caught in caught.items():
        print(f"{'caught' if was_caught else 'MISSED'}: {name}")
    sys.exit(not all(caught.values()))
