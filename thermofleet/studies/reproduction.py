"""Run all that the paper reports, over seeds, and under the other readings of it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from fleet_core.arrays import Floats
from thermofleet.inputs.plan import make_plan
from thermofleet.results.folder import RunFolder
from thermofleet.results.result import rounds_as_arrays
from thermofleet.scenario.files import load_scenario
from thermofleet.scores.tracking import root_mean_square, tracking_scores
from thermofleet.simulation import play_out, simulation_of
from thermofleet.studies.files import REGRET, RUNS, Row, append_row, save_table
from thermofleet.studies.hindsight import Hindsight, follow
from thermofleet.studies.intervals import estimate
from thermofleet.studies.measures import Scores, scores_of, seeded_plan
from thermofleet.studies.paper import CONTROLLERS, OTHER_READINGS, PUBLISHED, Published
from thermofleet.studies.workers import work_through

OUR_READING = "Our readings"
SEED_OF_THE_FIGURES = 1
_SEEDS_PER_SEED_OF_A_READING = 6


@dataclass(frozen=True)
class Reproduction:
    """The runs behind the paper's figures, and the one run that is followed round by round."""

    runs: Sequence[Scores]
    """With their `reading`, `controller` and `seed`."""
    followed: Hindsight

    def values(self, key: str, controller: str = "bogd", reading: str = OUR_READING) -> Floats:
        """A score for each seed, in order."""
        chosen = (run for run in self.runs if (run["reading"], run["controller"]) == (reading, controller))
        return np.array([run[key] for run in chosen], dtype=np.float64)

    def published_table(self) -> tuple[list[str], list[list[str]]]:
        return ["Figure", "Paper", "Our median", "Lowest", "Highest"], list(map(self._beside, PUBLISHED))

    def _beside(self, figure: Published) -> list[str]:
        ours = self.values(figure.key, figure.controller)
        return [
            figure.label,
            *map(figure.text, (figure.value, float(np.median(ours)), ours.min(), ours.max())),
        ]

    def readings_table(self) -> tuple[list[str], list[list[str]]]:
        seeds = len(self.values("seed", reading=next(iter(OTHER_READINGS))))
        ours, rows = self.values("relative_rmse")[:seeds], []
        for reading in (OUR_READING, *OTHER_READINGS):
            errors = self.values("relative_rmse", reading=reading)[:seeds]
            change = "–" if reading == OUR_READING else estimate((errors - ours).tolist()).text("+z.1f", 100)
            starts = self.values("starts_per_load_hour", reading=reading)[:seeds].mean()
            rows.append([reading, estimate(errors.tolist()).text(".1f", 100), change, f"{starts:.1f}"])
        return ["Reading", "Relative RMSE (%)", "Change (points)", "Starts per load per hour"], rows


def run_reproduction(
    seeds: int, jobs: int, folder: RunFolder, progress: Callable[[int, int], None]
) -> Reproduction:
    """The other readings are many, so each gets a sixth of the seeds."""
    fewer = -(-seeds // _SEEDS_PER_SEED_OF_A_READING)
    wanted = [(OUR_READING, controller, seed) for controller in CONTROLLERS for seed in range(1, seeds + 1)]
    wanted += [(reading, "bogd", seed) for reading in OTHER_READINGS for seed in range(1, fewer + 1)]
    tasks: list[Callable[[], Any]] = [_followed_run, *(partial(_scored_run, *run) for run in wanted)]
    answers: dict[int, Any] = {}

    def finished(place: int, answer: Any) -> None:
        answers[place] = answer
        if place:
            append_row(folder, RUNS, answer)
        progress(len(answers), len(tasks))

    progress(0, len(tasks))
    work_through(tasks, jobs, finished)
    followed, *runs = (answers[place] for place in range(len(tasks)))
    save_table(folder, RUNS, runs)
    save_table(folder, REGRET, _rows(followed.totals()))
    return Reproduction(runs, followed)


def _rows(columns: Mapping[str, Floats]) -> list[Row]:
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _scored_run(reading: str, controller: str, seed: int) -> Scores:
    scenario = load_scenario("paper", {"controller.name": controller, **OTHER_READINGS.get(reading, {})})
    result = play_out(simulation_of(seeded_plan(make_plan(scenario), seed)))
    rounds = rounds_as_arrays(result)
    relaxed = tracking_scores(rounds | {"power_kw": rounds["relaxed_kw"]}, scenario.run.round_s)
    return {
        "reading": reading,
        "controller": controller,
        "seed": seed,
        **scores_of(result),
        **{f"relaxed_{key}": relaxed[key] for key in ("rmse_kw", "relative_rmse", "mean_relative_error")},
        "late_follower_rmse_kw": root_mean_square(np.diff(rounds["setpoint_kw"])),
    }


def _followed_run() -> Hindsight:
    return follow(seeded_plan(make_plan(load_scenario("paper")), SEED_OF_THE_FIGURES))
