"""The CSV text of a run's own tables: the one writer, and the one reader, which goes by column name."""

import io
import sys
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

TEXT_COLUMNS = frozenset({"load", "state", "kind", "timestamp"})
"""Every other column holds numbers."""

Columns = dict[str, NDArray[Any]]


def csv_bytes(rows: Iterable[Sequence[object]]) -> bytes:
    """Cells are numbers, load ids and fixed words, so none needs quoting."""
    return "".join([_row_format(len(row)) % tuple(row) for row in rows]).encode()


@cache
def _row_format(cells: int) -> str:
    return ",".join(["%s"] * cells) + "\n"


def split_header(content: bytes) -> tuple[list[str], bytes]:
    """The column names, and the rows below them without a last one that is still being written."""
    line, _, body = content.partition(b"\n")
    return line.decode("utf-8-sig").strip().split(","), body[: body.rfind(b"\n") + 1]


def number_columns(header: Iterable[str]) -> list[str]:
    return [name for name in header if name not in TEXT_COLUMNS]


def parse_columns(
    header: Sequence[str], body: bytes, wanted: Sequence[str], may_be_empty: Sequence[str] = ()
) -> Columns:
    """Numbers come as floats, and text as `str`. A missing column or a bad cell raises ValueError.

    An empty cell in a column of `may_be_empty` is NaN.
    """
    if missing := [name for name in wanted if name not in header]:
        raise ValueError(f"it has no column {missing[0]}")
    row_type = np.dtype([(name, object if name in TEXT_COLUMNS else float) for name in wanted])
    rows = np.zeros(0, row_type)
    if wanted and body.strip():
        # Interned, since a long trace repeats a few ids and states millions of times.
        converters: dict[int | str, Callable[[str], Any]] = {
            header.index(name): sys.intern if name in TEXT_COLUMNS else _number_or_nan
            for name in wanted
            if name in TEXT_COLUMNS or name in may_be_empty
        }
        rows = np.loadtxt(
            io.BytesIO(body),
            row_type,
            comments=None,
            delimiter=",",
            converters=converters or None,
            usecols=[header.index(name) for name in wanted],
            ndmin=1,
            encoding="utf-8",
        )
    return {name: rows[name] for name in wanted}


def _number_or_nan(cell: str) -> float:
    return float(cell or "nan")
