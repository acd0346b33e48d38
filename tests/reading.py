"""Small files for the reader's tests."""

import io

import openpyxl

import fitmodels as fm


def read(content, *columns, **options):
    stream = io.BytesIO(content if isinstance(content, bytes) else content.encode())
    return fm.read_table(stream, columns or None, **options)


def column(cells, name="v", **options):
    """Cells, parted by bars, as the column of a table."""
    rows = [f"{cell}\t{i % 3}\n" for i, cell in enumerate(cells.split("|"))]
    return read(f"{name}\tn\n" + "".join(rows), name, **options)[name].tolist()


def workbook(*rows):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(content)
    return content.getvalue()
