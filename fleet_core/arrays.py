"""Array types, and a base for tables that are kept as one array a column."""

from collections.abc import Sequence
from dataclasses import MISSING, dataclass, fields
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]
Ints = NDArray[np.int64]
Keys = NDArray[np.uint64]
Codes = NDArray[np.uint8]

ABSENT: Any = None
"""The default of a column that a table may be made without. See `fill_absent`."""


@dataclass
class Columns:
    """Every field of a subclass is an array, and all have one length."""

    def __len__(self) -> int:
        for column in self.__dict__.values():
            return len(column)
        return 0

    def take(self, rows: Bools | Ints | slice) -> Self:
        # Skip `__init__`: these columns have passed it already, and it costs more than taking a few rows.
        table = object.__new__(type(self))
        table.__dict__ = {name: column[rows] for name, column in vars(self).items()}
        return table

    def put(self, rows: Bools | Ints | slice, source: Self) -> None:
        if not len(source):
            return
        for name, column in vars(self).items():
            values = getattr(source, name)
            if column.strides == (0,):
                # A `constant` takes memory only once it is given another value.
                if not np.count_nonzero(single(values) != column[0]):
                    continue
                column = vars(self)[name] = column.copy()
            column[rows] = values

    def rows(self) -> list[tuple[Any, ...]]:
        """The rows as tuples. Optional columns are left out, so adding one breaks no unpacking."""
        names = [field.name for field in fields(self) if field.default is MISSING]
        return list(zip(*(getattr(self, name).tolist() for name in names), strict=True))

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """The rows of one or more tables, in order. A lone table is returned, not copied."""
        filled = [part for part in parts if len(part)] or [parts[0]]
        if len(filled) == 1:
            return filled[0]
        return cls(**{name: joined([vars(part)[name] for part in filled]) for name in vars(parts[0])})


TableT = TypeVar("TableT", bound=Columns)


def gathered(parts: Sequence[tuple[Ints, TableT]]) -> TableT:
    """One table from several, each given with the rows that it fills. A lone one is returned, not copied."""
    if len(parts) == 1:
        return parts[0][1]
    places = np.concatenate([rows for rows, _ in parts])
    order = np.empty_like(places)
    order[places] = np.arange(len(places))
    return parts[0][1].join([table for _, table in parts]).take(order)


def constant(value: Any, length: int) -> NDArray[Any]:
    """A read-only column of one value, which takes no memory. `np.broadcast_to` is slower to make one."""
    cell = np.array(value)
    return np.ndarray(length, cell.dtype, cell.tobytes(), strides=0)


def single(column: NDArray[Any]) -> Any:
    """A `constant`'s one value, with which arithmetic is quicker. Any other column comes back as it is."""
    return column[0] if column.strides == (0,) and len(column) else column


def compacted(column: NDArray[Any]) -> NDArray[Any]:
    """The column as a `constant` if all its values are equal or all are NaN, and otherwise unchanged."""
    is_constant = len(column) and ((column == column[0]).all() or (column != column).all())
    return constant(column[0], len(column)) if is_constant else column


def joined(columns: Sequence[NDArray[Any]]) -> NDArray[Any]:
    """Concatenate the columns. If all are the same `constant`, so is the result."""
    if all(column.strides == (0,) for column in columns) and len({one[:1].tobytes() for one in columns}) == 1:
        return np.broadcast_to(columns[0][:1], sum(map(len, columns)))
    return np.concatenate(columns)


def padded(values: NDArray[Any], length: int, fill: float = 0) -> NDArray[Any]:
    """`values` lengthened with `fill`, for state that must follow a growing fleet."""
    if len(values) >= length:
        return values
    return np.concatenate([values, np.full(length - len(values), fill, dtype=values.dtype)])


def fill_absent(table: Columns, **fills: float) -> None:
    """Give these values to the optional columns that were left out."""
    for name, fill in fills.items():
        if getattr(table, name) is None:
            # Zeros take no memory until they are written.
            setattr(table, name, np.full(len(table), fill) if fill else np.zeros(len(table)))


def columns_of(rows: Sequence[Sequence[float | None]], least_columns: int) -> Floats:
    """Rows of one length as an array with a row for each column. None becomes NaN."""
    return np.array(rows, dtype=np.float64).reshape(-1, len(rows[0]) if len(rows) else least_columns).T
