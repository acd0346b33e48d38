"""Tells a file's format by its content, and refuses the options that do not apply to it."""

import io
from collections.abc import Sequence

from fitmodels.tables.columns import VOTING_COLUMNS, VOTING_ROWS, possible_marks
from fitmodels.tables.delimited import read_text
from fitmodels.tables.options import Options
from fitmodels.tables.raw import Raw
from fitmodels.tables.source import check_size
from fitmodels.tables.workbook import read_workbook
from fitsolvers.errors import FitError, InputError


def parse(
    content: bytes, name: str, options: Options, wanted: Sequence[str], texts: Sequence[str] | None
) -> Raw:
    """In a text file, the columns in `texts`, or all if it is None, stay text."""
    is_parquet = content[:4] == b"PAR1"
    is_workbook = content[:4] in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
    if not is_workbook:
        options.refuse(["sheet"], f"{name} is not a spreadsheet")
    if not (is_parquet or is_workbook):
        return read_text(content, name, options, wanted, texts)
    kind = "Parquet" if is_parquet else "a spreadsheet"
    options.refuse(["delimiter", "encoding"], f"{name} is {kind}, not text")
    if is_parquet:
        options.refuse(["header", "skip", "comment"], f"{name} is Parquet, which has no lines")
    try:
        if is_parquet:
            raw = _parquet(content, name)._replace(footer=options.footer or 0)
        else:
            raw = read_workbook(content, name, options, wanted)
    except (FitError, MemoryError):
        raise
    except Exception as error:  # each reader has errors of its own for a damaged file
        cause = " ".join(str(error).split())
        raise InputError(f"cannot read {name} as {kind}: {cause}") from error
    voters = raw.frame.iloc[:VOTING_ROWS, :VOTING_COLUMNS].to_numpy(object).flat
    return raw._replace(marks=possible_marks(voters))


def _parquet(content: bytes, name: str) -> Raw:
    import pyarrow.parquet as pq

    file = pq.ParquetFile(io.BytesIO(content))
    groups = map(file.metadata.row_group, range(file.metadata.num_row_groups))
    cells_held = file.metadata.num_rows * file.metadata.num_columns
    check_size(max(sum(group.total_byte_size for group in groups), 4 * cells_held), name)
    frame = file.read().to_pandas()
    frame = frame.reset_index(drop=not any(frame.index.names))
    return Raw(frame, [str(column).strip() for column in frame.columns], None)
