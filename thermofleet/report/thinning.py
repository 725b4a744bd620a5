"""Draw a long series with few points, without losing its peaks."""

from collections.abc import Sequence

import numpy as np

from fleet_core.arrays import Floats, Ints

MOST_POINTS = 2000


def peak_rows(columns: Sequence[Floats], most_points: int = MOST_POINTS) -> Ints:
    """The rows to draw, in order: both ends, and each column's lowest and highest in every stretch.

    A NaN is kept only where a whole stretch has nothing else, so a long gap stays a gap.
    """
    rows = len(columns[0])
    if rows <= most_points:
        return np.arange(rows)
    varied = [column for column in columns if (column != column[0]).any()]
    stretch = -(-rows // max((most_points - 2) // (2 * max(len(varied), 1)), 1))
    starts = np.arange(0, rows, stretch)
    kept = [np.array([0, rows - 1])]
    for column in varied:
        grid = np.pad(column, (0, -rows % stretch), mode="edge").reshape(-1, stretch)
        gaps = np.isnan(grid)
        kept.append(starts + np.where(gaps, np.inf, grid).argmin(axis=1))
        kept.append(starts + np.where(gaps, -np.inf, grid).argmax(axis=1))
    return np.unique(np.concatenate(kept))
