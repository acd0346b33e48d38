"""Runs the sweep."""

import sys

from benchmarks.hostile import CASES, table

if __name__ == "__main__":
    for line in table(int(sys.argv[1]) if sys.argv[1:] else CASES, sys.argv[2:]):
        print(line, flush=True)
