"""What a run returns to Python."""

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fleet_core.arrays import Floats
from thermofleet.runs.records import RoundRow

if TYPE_CHECKING:
    import pandas as pd


class Result:
    """`summary` is summary.json and `rounds` is rounds.csv. `folder` is None unless files were kept."""

    def __init__(self, summary: dict[str, Any], columns: dict[str, Floats], folder: Path | None) -> None:
        self.summary = summary
        self.folder = folder
        self._columns = columns

    @cached_property
    def rounds(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self._columns).astype(RoundRow.__annotations__)

    def __repr__(self) -> str:
        shown = {key: self.summary[key] for key in ("controller", "agents", "rounds", "rmse_kw", "complete")}
        return f"Result({', '.join(f'{key}={value!r}' for key, value in shown.items())})"
