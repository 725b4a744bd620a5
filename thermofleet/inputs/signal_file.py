"""Read a signal from a table of clock times and values."""

from pathlib import Path

from fleet_wire.arrays import Floats


def read_signal(path: Path) -> tuple[Floats, float]:
    """The values, and their step in seconds."""
    import pandas as pd

    table = pd.read_csv(path)
    return table.iloc[:, 1].to_numpy(float), pd.to_timedelta(
        table.iloc[:, 0]
    ).diff().dt.total_seconds().median()
