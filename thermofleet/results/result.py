"""What a run returns to Python."""

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fleet_core.arrays import Floats
from thermofleet.report.notebook import notebook_html
from thermofleet.results.folder import LOADS, NETWORK, ROUNDS, TRACES, RunFolder
from thermofleet.results.records import RoundRow
from thermofleet.results.table_text import TEXT_COLUMNS, Columns
from thermofleet.results.tables import MemoryTables, Tables, headers_of
from thermofleet.scenario.model import Scenario
from thermofleet.scores.metered import leading_scores

if TYPE_CHECKING:
    import pandas as pd

_WHOLE_NUMBERS = ("round", "on", "heating")
"""Of traces.csv and loads.csv."""


class Result:
    """The scores and tables of a run. In a notebook it shows its scores and its main chart.

    `summary` is summary.json, and `rounds`, `network`, `traces` and `loads` are the CSV files of those
    names, as DataFrames. `folder` is None unless files were kept.
    """

    def __init__(
        self,
        summary: dict[str, Any],
        columns: dict[str, Floats],
        folder: Path | None,
        tables: Tables | None = None,
    ) -> None:
        self.summary = summary
        self.folder = folder
        self._columns = columns
        self._tables = tables or (
            MemoryTables(headers_of(Scenario())) if folder is None else RunFolder(folder.absolute())
        )

    @cached_property
    def rounds(self) -> "pd.DataFrame":
        import pandas as pd

        kinds = {name: kind for name, kind in RoundRow.__annotations__.items() if name in self._columns}
        return pd.DataFrame(self._columns | self._texts_of_rounds()).astype(kinds)

    @cached_property
    def network(self) -> "pd.DataFrame":
        import pandas as pd

        table = pd.DataFrame(self._tables.read_numbers(NETWORK)).head(self.summary["rounds"])
        return table.astype({name: int for name in table.columns if not name.endswith("_ms")})

    @cached_property
    def traces(self) -> "pd.DataFrame":
        table = self._read(TRACES)
        return table.head(int((table["round"] <= self.summary["rounds"]).sum()))

    @cached_property
    def loads(self) -> "pd.DataFrame":
        return self._read(LOADS)

    def _read(self, name: str) -> "pd.DataFrame":
        import pandas as pd

        columns = self._tables.read_columns(name, self._tables.header(name))
        types = dict.fromkeys(_WHOLE_NUMBERS, int) | dict.fromkeys(TEXT_COLUMNS, str)
        return pd.DataFrame(columns).astype({column: types[column] for column in columns if column in types})

    def _texts_of_rounds(self) -> Columns:
        """The numbers are held in memory, so `rounds` outlives its folder, though without these."""
        if isinstance(self._tables, RunFolder) and not (self._tables.path / ROUNDS).exists():
            return {}
        if not (names := [name for name in self._tables.header(ROUNDS) if name in TEXT_COLUMNS]):
            return {}
        rounds = len(self._columns["round"])
        return {name: cells[:rounds] for name, cells in self._tables.read_columns(ROUNDS, names).items()}

    def __repr__(self) -> str:
        scores = leading_scores(self.summary)
        shown = {key: scores[key] for key in ("controller", "agents", "rounds", "rmse_kw", "complete")}
        if part := self.summary.get("fully_metered"):
            shown["fully_metered_rounds"] = part["rounds"]
        return f"Result({', '.join(f'{key}={value!r}' for key, value in shown.items())})"

    def _repr_html_(self) -> str:
        return notebook_html(self.summary, self._columns)


def rounds_as_arrays(result: Result) -> dict[str, Floats]:
    """The columns of rounds.csv, for studies, whose workers start sooner without pandas."""
    return result._columns
