"""Run a grid, and sum it up as means over seeds."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

from thermofleet.mqtt.launcher import Launch
from thermofleet.results.folder import RunFolder
from thermofleet.scores.catalogue import EVENT_SCORES, RUN_SCORES, run_score, shown_in
from thermofleet.scores.score import Score, Shown
from thermofleet.studies.files import MEANS, RUNS, Row, append_row, save_table
from thermofleet.studies.grid import Case, Grid
from thermofleet.studies.intervals import MeanOfSeeds, estimate
from thermofleet.studies.measures import Scores, measure
from thermofleet.studies.workers import Workers, work_through

DIFFERENCE = "rmse_difference_kw"
_DIFFERENCE_SCORE = Score(DIFFERENCE, "Difference", "kW", "+z,.2f", "lower")


@dataclass(frozen=True)
class CaseScores:
    """The scores of one case, over its seeds."""

    case: Case
    runs: Sequence[Scores]
    """One for each seed, in order."""

    def mean(self, key: str) -> MeanOfSeeds | None:
        """None if any run lacks the score."""
        values = [run[key] for run in self.runs]
        return None if None in values else estimate(values)

    def cell(self, column: Score) -> str:
        found = self.mean(column.name)
        return "–" if found is None else found.text(column.form, column.scale)


@dataclass(frozen=True)
class Comparison:
    """A grid with the outcome of each of its cases."""

    grid: Grid
    outcomes: Sequence[CaseScores]
    over_mqtt: bool

    def groups(self) -> list[Sequence[CaseScores]]:
        """The outcomes of all controllers, for each combination of the swept values."""
        grouped: dict[str, list[CaseScores]] = {}
        for outcome in self.outcomes:
            grouped.setdefault(repr(outcome.case.values), []).append(outcome)
        return list(grouped.values())

    def columns(self) -> list[Score]:
        of_run = shown_in(Shown.COMPARE, RUN_SCORES)
        if not self.total("unmetered_load_rounds"):
            of_run.remove(run_score("fully_metered.rmse_kw"))
        of_run.insert(of_run.index(run_score("rmse_kw")) + 1, _DIFFERENCE_SCORE)
        wanted = sorted([*of_run, *shown_in(Shown.COMPARE, EVENT_SCORES)], key=lambda score: score.is_cost)
        return [column for column in wanted if any(one.mean(column.name) for one in self.outcomes)]

    def table(self, columns: Sequence[Score]) -> tuple[list[str], list[list[str]]]:
        header = ["Controller", *self.grid.swept_keys, *(column.heading for column in columns)]
        return header, [
            [one.case.controller, *map(str, one.case.values.values()), *map(one.cell, columns)]
            for one in self.outcomes
        ]

    def total(self, key: str) -> int:
        return sum(run[key] for outcome in self.outcomes for run in outcome.runs)

    def caption(self) -> str:
        seeds = len(self.grid.seeds)
        text = f"Means over {seeds:,} seeds ± 95% confidence." if seeds > 1 else "One seed, so no intervals."
        if any(column.name == DIFFERENCE for column in self.columns()):
            text += f" Difference: RMSE minus that of {self.grid.controllers[0]}, seed by seed."
        return text

    def warnings(self) -> Iterator[str]:
        if count := self.total("lockout_violations"):
            yield f"{count:,} compressor starts broke a lockout; {RUNS} says in which runs."
        if count := self.total("min_on_violations"):
            yield f"{count:,} compressor stops broke a minimum on-time; {RUNS} says in which runs."
        if count := self.total("messages_lost"):
            yield f"{count:,} messages were really lost, besides those dropped on purpose; see {RUNS}."
        if count := self.total("unmetered_load_rounds"):
            yield f"{count:,} load-rounds went unmetered, so go by the fully metered RMSE; see {RUNS}."


def run_grid(
    grid: Grid, launch: Launch | None, jobs: Workers, folder: RunFolder, progress: Callable[[int, int], None]
) -> Comparison:
    """runs.csv grows as the runs finish, so that an interruption loses none. At the end it is sorted."""
    runs = [(case, seed) for case in grid.cases for seed in grid.seeds]
    scores: dict[int, Scores] = {}

    def row(place: int) -> Row:
        case, seed = runs[place]
        return {"controller": case.controller, **case.values, "seed": seed, **scores[place]}

    def finished(place: int, answer: Scores) -> None:
        scores[place] = answer
        append_row(folder, RUNS, row(place))
        progress(len(scores), len(runs))

    progress(0, len(runs))
    tasks = [partial(measure, case.plan, seed, case.label, launch) for case, seed in runs]
    work_through(tasks, jobs, finished)
    save_table(folder, RUNS, [row(place) for place in range(len(runs))])
    in_order = (scores[place] for place in range(len(runs)))
    outcomes = [CaseScores(case, [next(in_order) for _ in grid.seeds]) for case in grid.cases]
    comparison = Comparison(grid, outcomes, launch is not None)
    for group in comparison.groups():
        _pair_with_the_first(group)
    save_table(folder, MEANS, [_means(outcome) for outcome in outcomes])
    return comparison


def _pair_with_the_first(group: Sequence[CaseScores]) -> None:
    """A seed gives every controller the same fleet, signal and noise, so their differences vary little."""
    for outcome in group:
        for run, first in zip(outcome.runs, group[0].runs, strict=True):
            is_unpaired = run is first or None in (run["rmse_kw"], first["rmse_kw"])
            run[DIFFERENCE] = None if is_unpaired else run["rmse_kw"] - first["rmse_kw"]


def _means(outcome: CaseScores) -> Row:
    row = {"controller": outcome.case.controller, **outcome.case.values, "seeds": len(outcome.runs)}
    for key in outcome.runs[0]:
        row[key], row[f"{key}_ci95"] = outcome.mean(key) or (None, None)
    return row
