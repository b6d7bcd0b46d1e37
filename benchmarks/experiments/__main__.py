"""Rerun the experiments of Lau (2018) and of Titsias and Dellaportas (2019).

Each run is cached when it ends, so an interrupted command goes on where it stopped.
"""

import argparse
import warnings

from threadpoolctl import threadpool_limits

from ..harness import show
from . import densities, thesis

TABLES = {table.__name__: table for table in (*thesis.TABLES, *densities.TABLES)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a twentieth of the budgets")
    parser.add_argument("--tables", nargs="+", default=list(TABLES), choices=list(TABLES))
    options = parser.parse_args()
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        for name in options.tables:
            show(str(TABLES[name].__doc__), TABLES[name](0.05 if options.quick else 1))


if __name__ == "__main__":
    main()
