"""The examples' one option: ``--quick`` runs them on a budget too small to trust."""

import sys

QUICK = "--quick" in sys.argv
BUDGET = {"n_chains": 2, "n_warmup": 12, "n_draws": 12} if QUICK else {}
