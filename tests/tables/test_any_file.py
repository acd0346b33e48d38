"""Random tables in random dialects; and damaged files, under caps on time and memory."""

import csv
import io
import random
import time
import tracemalloc
import warnings
from datetime import datetime, timedelta

import pandas as pd
import pytest

import fitmodels as fm
from reading import read, workbook

MOST_SECONDS = 5
MOST_BYTES = 200_000_000
DATE_FORMATS = [
    *("%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%b-%y", "%B %d, %Y"),
    *("%Y-%m-%dT%H:%M:%SZ", "%m/%d/%Y %I:%M %p", "%d%b%Y", "%a, %d %b %Y %H:%M GMT"),
]
PREAMBLES = [[], ["A title", ""], ["# one", "#", "# two, three"], ["Run: 12", "Gain: 3.5", ""]]


def numbers(rng, rows, decimal):
    values = [rng.randint(-(10**8), 10**8) / 100 for _ in range(rows)]
    thousands = rng.choice(["", " ", "'", "." if decimal == "," else ","])
    marks = str.maketrans({",": thousands, ".": decimal})
    unit = rng.choice(["{}", "{}", "${}", "{} €", "{}%", "{} kg"])
    negative = rng.choice(["-{}", "−{}", "({})"])
    sizes = [unit.format(f"{abs(value):,.2f}".translate(marks)) for value in values]
    pairs = zip(values, sizes, strict=True)
    return values, [negative.format(size) if value < 0 else size for value, size in pairs]


def dates(rng, rows, decimal):
    values = [datetime(1975, 1, 1) + timedelta(rng.randrange(19_000)) for _ in range(rows)]
    values[-1] = values[-1].replace(day=25)  # which shows the order
    form = rng.choice(DATE_FORMATS)
    return values, [value.strftime(form) for value in values]


def durations(rng, rows, decimal):
    counts = [rng.randrange(200_000) for _ in range(rows)]
    cells = [f"{count // 3600}:{count // 60 % 60:02}:{count % 60:02}" for count in counts]
    return [timedelta(seconds=count) for count in counts], cells


def words(rng, rows, decimal):
    values = rng.choices(["north", "São Tomé", "a, b", 'the "old" one', "x;y"], k=rows)
    return values, values


def random_file(rng):
    """The columns that are meant, and a file that holds them."""
    rows, decimal, delimiter = rng.randint(3, 30), rng.choice(".,"), rng.choice(",;\t| ")
    makers = [numbers, *rng.choices([numbers, dates, durations, words], k=rng.randint(1, 5))]
    rng.shuffle(makers)
    made = {f"col{chr(97 + j)}": make(rng, rows, decimal) for j, make in enumerate(makers)}
    end, text = rng.choice(["\n", "\r\n", "\r"]), io.StringIO()
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    writer = csv.writer(text, delimiter=delimiter, lineterminator=end, quoting=quoting)
    text.writelines(line + end for line in rng.choice(PREAMBLES))
    text.write(rng.choice(["", "", "# "]))
    writer.writerow(made)
    if rng.random() < 0.2 and not text.getvalue().splitlines()[-1].startswith("#"):
        writer.writerow(["[unit]"] * len(made))
    for row in zip(*(cells for _, cells in made.values()), strict=True):
        writer.writerow(row)
        text.write(rng.choices(["", end, "# a remark" + end], [18, 1, 1])[0])
    content = text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"]))
    return {name: values for name, (values, _) in made.items()}, content


@pytest.mark.parametrize("seed", range(300))
def test_a_random_table_in_a_random_dialect(seed):
    meant, content = random_file(random.Random(seed))
    assert read(content).to_dict("list") == meant
    valued = {name: values for name, values in meant.items() if not isinstance(values[0], str)}
    assert read(content, *valued).to_dict("list") == valued


def within_caps(content, *columns, **options):
    """It reads the file or refuses it in one line."""
    tracemalloc.start()
    start, refusal = time.process_time(), ""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", fm.FitWarning)
            read(content, *columns, **options)
    except fm.InputError as error:
        refusal = str(error)
    finally:
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert "\n" not in refusal
    assert time.process_time() - start < MOST_SECONDS
    assert peak < MOST_BYTES


def damaged(rng):
    """A file with bytes cut, repeated or put in, and options that may not suit it."""
    meant, content = random_file(rng)
    if rng.random() < 0.1:
        table = pd.DataFrame(meant)
        content = rng.choice(
            [table.to_parquet(), workbook(list(meant), *table.to_numpy().tolist())]
        )
    pieces = [*(bytes([byte]) for byte in b'\n",;\t#%:-.0(e \0\xff'), b"9" * 30, b"\n\n", b"1e999"]
    for _ in range(rng.randint(1, 8)):
        at, length = rng.randint(0, len(content)), rng.choice([0, 1, 5, 40, 1000])
        middle = rng.choice([b"", rng.choice(pieces), content[at : at + length] * 2])
        content = content[:at] + middle + content[at + length :]
    choices = {
        "header": [0, 1, 3, 10**30],
        "skip": [1, 4, 10**30],
        "footer": [0, 2, 10**30],
        "comment": ["#", "", ";"],
        "delimiter": [",", "space", "0"],
        "decimal": [".", ","],
        "dates": ["dmy", "ymd"],
        "date_format": ["%Y", "%M:%S", "cola=unix", "colb=%d/%m/%y", "none"],
    }
    options = {name: rng.choice(some) for name, some in choices.items() if rng.random() < 0.1}
    return content, rng.choice([[], ["cola"], list(meant)]), options


@pytest.mark.parametrize("seed", range(300))
def test_a_damaged_file(seed):
    content, columns, options = damaged(random.Random(seed))
    within_caps(content, *columns, **options)


EXTREMES = {
    "one long number": "x,y\n1," + "1" * 100_000 + "z\n",
    "one long line": "a" * 2_000_000,
    "long runs of spaces": "x y\n1" + " " * 100_000 + "2\n3 4" + " " * 100_000 + "5\n",
    "quotes": "x,y\n" + '"' * 100_001,
    "marks": "#" * 100_000 + "\nx,y\n1,2\n" + "#" * 100_000 + "\n",
    "a comment of many commas": "# " + "a, " * 30_000 + "\n1 2\n3 4\n",
    "wide above many empty lines": "a," * 5000 + "\n" + "1," * 5000 + "\n" * 100_000 + "1\n",
    "nothing but line ends": "\n" * 200_000,
    "huge values": "x,y\n" + f"{'9' * 300}:00:00,1e308\n" * 8,
}


@pytest.mark.parametrize("form", EXTREMES)
def test_an_extreme_file(form):
    within_caps(EXTREMES[form])
    within_caps(EXTREMES[form], "x", comment="#")


def test_time_is_linear_in_the_columns():
    def seconds(count):
        names = [f"v{j}" for j in range(count)]
        text = "\n".join([",".join(names), *[",".join(["2.25"] * count)] * 7])
        start = time.process_time()
        read(text, *(name.upper() for name in names), footer=0)
        read(text)
        return time.process_time() - start

    assert seconds(5000) < 25 * min(seconds(500), seconds(500))
