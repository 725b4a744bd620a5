"""What a fit writes, and the words that the terminal and the page share. None of it names a home."""

import json
from contextlib import suppress
from pathlib import Path

from fleet_core.errors import BadInputError
from fleet_core.loads.schedule import spell_schedule
from thermofleet.results.folder import DEFAULT_PARENT, REPORT, ROUNDS, RunFolder
from thermofleet.studies.files import save_table
from thermofleet.studies.fit.fitted_home import FittedHome
from thermofleet.studies.fit.study import FitStudy

FIT_JSON, FLEET = "fit.json", "fleet.csv"
SCORES = {
    "rmse_1h_c": ("RMSE at 1 h, °C", ".2f"),
    "persistence_1h_c": ("Persistence at 1 h, °C", ".2f"),
    "rmse_6h_c": ("RMSE at 6 h, °C", ".2f"),
    "persistence_6h_c": ("Persistence at 6 h, °C", ".2f"),
    "run_time_error": ("Run time error", "+z.0%"),
    "usual_run_time_error": ("On usual setpoints", "+z.0%"),
    "daily_run_time_error": ("Daily run time error", ".0%"),
    "logged_starts_per_hour": ("Logged starts per hour", ".2f"),
    "emulated_starts_per_hour": ("Emulated starts per hour", ".2f"),
}
"""Each one's label and format."""
METHOD = (
    "All scores are on days that were held out of the fit. Persistence is the error of assuming that the "
    "temperature does not change. The run time is that of the house under the emulator's own thermostat."
)


def claim_folder(out: Path | None) -> RunFolder:
    if (folder := RunFolder.claim(out, "fit", FIT_JSON, blockers=(FLEET, REPORT, ROUNDS))) is None:
        raise BadInputError(f"{out} already holds results, which are never overwritten: choose a new --out")
    return folder


def free_folder(folder: RunFolder) -> None:
    """After a fit that wrote nothing, so that the same --out can be tried again."""
    with suppress(OSError):
        (folder.path / FIT_JSON).unlink()
        if folder.path.parent == DEFAULT_PARENT:
            folder.path.rmdir()


def save_results(study: FitStudy, folder: RunFolder) -> None:
    homes = [
        {"id": name, "fitted": home.left_out is None, "reason": home.left_out, "kind": home.kind}
        | {score: home.scores.get(score) for score in SCORES}
        | home.facts
        | {"house": _fleet_cells(home) if home.house else None, "notes": home.notes}
        for name, home in study.homes.items()
    ]
    folder.replace(FIT_JSON, json.dumps({"homes": homes}, indent=2, ensure_ascii=False) + "\n")
    rows = [{"id": name, "kind": home.kind} | _fleet_cells(home) for name, home in study.kept.items()]
    if rows:
        # Only a heat pump has strips.
        columns = max(rows, key=len)
        save_table(folder, FLEET, [{column: row.get(column, "") for column in columns} for row in rows])


def _fleet_cells(home: FittedHome) -> dict[str, float | str]:
    return {**home.house, "schedule": spell_schedule(home.schedule) if home.schedule else ""}


def headline(study: FitStudy) -> str:
    count = len(study.homes)
    return f"{len(study.kept):,} of {count:,} {'home' if count == 1 else 'homes'} went into the fleet file."


def score_table(study: FitStudy, scores: list[str]) -> tuple[list[str], list[list[str]]]:
    header = ["Home", "In the fleet", *(SCORES[score][0] for score in scores)]
    rows = [
        [
            name,
            "no" if home.left_out else "yes",
            *(format(home.scores[one], SCORES[one][1]) if one in home.scores else "–" for one in scores),
        ]
        for name, home in study.homes.items()
    ]
    return header, rows
