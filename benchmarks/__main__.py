"""Runs the benchmarks and prints a Markdown table for each family."""

import importlib
import sys

from benchmarks.harness import HEADER, machine

FAMILIES = (
    "linear",
    "regression",
    "hinge",
    "proof",
    "convex",
    "spline",
    "minimum",
    "piecewise",
    "segmented",
    "files",
    "cluster",
    "coverage",
    "choice",
)


def main() -> None:
    """Workers of a cluster import this module too, and must not run it."""
    chosen = sys.argv[1:] or FAMILIES
    if unknown := set(chosen) - set(FAMILIES):
        sys.exit(f"unknown family {unknown.pop()!r}; choose from {', '.join(FAMILIES)}")
    print(machine())
    for family in chosen:
        print(f"\n## {family}\n\n{HEADER}")
        for row in importlib.import_module(f"benchmarks.{family}").rows():
            print(row, flush=True)


if __name__ == "__main__":
    main()
