"""Read-only views of the state estimate's arrays, so that a controller cannot change them."""

from operator import is_
from typing import Any, Generic, Self, TypeVar

from numpy.typing import NDArray

from fleet_core.arrays import Columns

ColumnsT = TypeVar("ColumnsT", bound=Columns)


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    window = array.view()
    # That is `write`, which numpy reads much faster by position.
    window.setflags(False)  # type: ignore[call-arg]
    return window


class TableWindow(Generic[ColumnsT]):
    """Makes a read-only view of a table, and reuses it until one of the table's arrays is replaced."""

    def __init__(self) -> None:
        self._window: ColumnsT | None = None
        self._arrays: list[NDArray[Any]] = []

    def onto(self, table: ColumnsT) -> ColumnsT:
        columns, window = vars(table), self._window
        # The window's own columns count too: a controller may have assigned to one.
        if window is None or not all(map(is_, [*columns.values(), *vars(window).values()], self._arrays)):
            window = self._window = object.__new__(type(table))
            vars(window).update({name: read_only(column) for name, column in columns.items()})
            self._arrays = [*columns.values(), *vars(window).values()]
        return window

    def __deepcopy__(self, _: object) -> Self:
        """A copied view no longer shares memory with its array, so the copy starts empty and rebuilds it."""
        return type(self)()
