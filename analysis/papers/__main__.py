"""Rebuild every table of results in the papers. docs/paper-tables.md has them, rounded.

Run from the top of the project:  python -m analysis.papers
"""

import argparse

from analysis.measuring import pool, timed
from analysis.papers import forecasting, nested, queue


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="only a few experiments in each cell")
    quick = parser.parse_args().quick

    def tables() -> None:
        queue.print_tables(3 if quick else 500)
        with pool() as workers:
            forecasting.print_tables(workers, 6 if quick else 1000)
            nested.print_tables(workers, 6 if quick else 1000)

    print(f"\nThis took {timed(tables)[0] / 60:.1f} minutes.")


if __name__ == "__main__":
    main()
