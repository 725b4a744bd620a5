"""What a run returns to Python."""

import io
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fleet_core.arrays import Floats
from thermofleet.report.notebook import notebook_html
from thermofleet.results.folder import LOADS, NETWORK, TRACES, RunFolder
from thermofleet.results.records import RoundRow
from thermofleet.results.tables import MemoryTables, Tables, headers_of
from thermofleet.scenario.model import Scenario
from thermofleet.scores.metered import leading_scores

if TYPE_CHECKING:
    import pandas as pd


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
        return pd.DataFrame(self._columns).astype(kinds)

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

        # Ids such as 007 and NA stay text.
        text = io.BytesIO(self._tables.read_bytes(name))
        return pd.read_csv(text, dtype={"load": str}, keep_default_na=False, na_values={"room_c": [""]})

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
