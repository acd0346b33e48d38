"""Formulas, expressions and saved files that are too deep, too large or damaged."""

import copy
import hashlib
import json
import random
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pytest

import fitmodels as fm
from fitmodels.cli.formulas import compile_formula
from fitmodels.saving import limits

FIXTURES = Path(__file__).parent / "saved" / "version-1"
MANY = [f"I(a + {j})" for j in range(40)]
REFUSED = [
    "I(a + 9**9**9)",
    "I(a + I(9)**I(9)**I(9))",
    "I(a + (1 << 10**12))",
    "I((a * 10**30)**a)",
    "9**9**9",
    "(a + b)**999999999",
    "(a + b + g)**30",
    "*".join(MANY),
    ":".join(MANY),
    "poly(a, 10**9)",
    "bs(a, df=10**8)",
    "poly(a, 200):poly(b, 200)",
    "I(" + "-" * 5000 + "a)",
    "I(" + "+".join("a" * 3000) + ")",
    "I(" + "(" * 5000 + "a" + ")" * 5001,
    "+".join("a" * 20_000),
    "a" * 200_000,
]


def write(document, path):
    content = json.dumps(document["content"], sort_keys=True).encode()
    path.write_text(json.dumps(document | {"sha256": hashlib.sha256(content).hexdigest()}))
    return path


def refusal(action, *arguments):
    with pytest.raises(fm.InputError) as caught:
        action(*arguments)
    assert len(str(caught.value)) < 300
    assert "\n" not in str(caught.value)
    return str(caught.value)


def saved_formula(right, folder):
    document = json.loads((FIXTURES / "formula.json").read_text())
    document["content"]["fit"]["model"]["features"]["formula"]["text"] = f"y ~ {right}"
    return write(document, folder / "fit.json")


@pytest.mark.parametrize("right", REFUSED, ids=lambda text: text[:24])
def test_a_formula_beyond_the_limits(right, tmp_path):
    data = {"a": [1, 2], "b": [3, 5], "g": ["u", "v"], "y": [0, 1]}
    refusal(fm.LinearFit.from_formula, f"y ~ {right}", data)
    refusal(fm.load, saved_formula(right, tmp_path))


@pytest.mark.parametrize(
    "right", ["I([0] * 10**11)", "I(I('a') * 10**11)", "I('%9999999999d' % 1)", "Q('a', k=len(b))"]
)
def test_a_saved_formula_is_only_arithmetic(right, tmp_path):
    assert "holds code" in refusal(fm.load, saved_formula(right, tmp_path))


@pytest.mark.parametrize(
    "formula", ["+".join("x" * 4000), "-" * 9000 + "x", "(" * 300 + "x" + ")" * 300, "1" * 20_000]
)
def test_a_basis_beyond_the_limits(formula):
    refusal(compile_formula, formula, ["x"])


def test_too_many_categories():
    a = np.arange(210_000)
    data = {"a": a, "g": a.astype(str), "y": a}
    for right in ("g", "I(g)", "C(a)", "C(a + 1)", "C(a % 500):C(a % 501)"):
        assert "limit is 200,000" in refusal(fm.LinearFit.from_formula, f"y ~ {right}", data)
    for formula in ("y ~ C(a % 30000, contr.helmert)", "C(a % 30000) ~ y"):
        assert "limit is 20,000" in refusal(fm.LinearFit.from_formula, formula, data)
    assert fm.LinearFit.from_formula("y ~ C(a % 3) + I(g == '7')", data).features.count == 3


def test_a_file_beyond_the_limits(tmp_path, monkeypatch):
    nested = json.loads("[" * 500 + "]" * 500)
    path = write({"format": "fitmodels", "version": 1, "content": nested}, tmp_path / "fit.json")
    assert "nested too deeply" in refusal(fm.load, path)
    monkeypatch.setattr(limits, "LARGEST_FILE", 100)
    assert "too large" in refusal(fm.load, path)


def places(value):
    entries = value.items() if isinstance(value, dict) else enumerate(value[:3])
    for key, item in entries:
        yield value, key
        if isinstance(item, dict | list):
            yield from places(item)


def fuzz(path, rounds):
    """Each file has one field changed and a right checksum. It loads, or is refused, at once."""
    import resource

    originals = [path for path in sorted(FIXTURES.glob("*.json")) if path.stem != "predictions"]
    for original in originals:  # for the imports
        fm.load(original)
    taken = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (taken + 2**30,) * 2)
    warnings.simplefilter("ignore")
    odd = [None, True, -1, 0, 10**4, 10**9, 10**400, 1e308, "", "auto", [], {}, [[]], [10**9] * 2]
    odd += [{"$float": "nan"}, {"$array": [], "type": "<f8", "shape": [10**9, 0], "order": "C"}]
    rng = random.Random(0)
    for _ in range(rounds):
        original = rng.choice(originals)
        document = json.loads(original.read_text())
        owner, key = rng.choice(list(places(document["content"])))
        owner[key] = value = copy.deepcopy(rng.choice(odd))
        if rng.random() < 0.1:
            del owner[key]
        print(original.name, key, str(value)[:50], flush=True)
        start, cause = time.process_time(), None
        try:
            fm.load(write(document, path))
        except fm.FitError as error:
            cause = error.__cause__
        assert not isinstance(cause, MemoryError)
        assert time.process_time() - start < 5


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is Linux's")
def test_damaged_files_under_caps_on_time_and_memory(tmp_path):
    command = [sys.executable, __file__, tmp_path / "fit.json", "1500"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, (done.stdout.splitlines()[-1:], done.stderr)


if __name__ == "__main__":
    fuzz(Path(sys.argv[1]), int(sys.argv[2]))
