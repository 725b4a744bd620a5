"""Search every case of a grid for its bid, side by side, and write what was found."""

import json
from collections.abc import Callable, Generator, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property, partial
from statistics import fmean
from typing import Any

import numpy as np

from aggregator.estimation.battery import Battery
from load_agent.population import populate
from thermofleet.experiment.planning import reseeded
from thermofleet.inputs.plan import Plan
from thermofleet.results.folder import RunFolder
from thermofleet.studies.capacity.ceiling import regulation_ceiling_kw, shed_ceiling_kw
from thermofleet.studies.capacity.requirements import Requirements
from thermofleet.studies.capacity.search import (
    LARGEST_GAP,
    BidSearch,
    Bracket,
    SeededBid,
    confidence,
    seeds_needed,
)
from thermofleet.studies.capacity.trial import Trial, try_bid
from thermofleet.studies.files import CAPACITY_JSON, CAPACITY_TABLE, RUNS, Row, append_row, save_table
from thermofleet.studies.grid import Case, Grid
from thermofleet.studies.workers import Workers, work_through

# The smallest and the first bid tried, as shares of the natural draw. The first is only a starting guess.
_LEAST_BID_SHARE = 0.01
_FIRST_BID_SHARE = 0.45
# Only for estimating progress.
_USUAL_RUNS_TO_NARROW = 14


def _usual_ambient_c(plan: Plan) -> float:
    """For the first guess. Most of a settled run only gives the payer its baseline, so its events count."""
    scenario, during = plan.scenario, np.zeros(len(plan.ambient_c), dtype=bool)
    time_s = np.arange(len(during)) * scenario.run.round_s
    for event in scenario.signal.events if scenario.settlement else ():
        during |= (time_s >= event.start_s) & (time_s < event.over_s)
    return float((plan.ambient_c[during] if during.any() else plan.ambient_c).mean())


class Sizing:
    """The search for one case's bid and, once it has ended, what it found."""

    def __init__(self, case: Case, requirements: Requirements, seeds: Sequence[int]) -> None:
        self.case, self.requirements, self.seeds = case, requirements, seeds
        self.trials: list[Trial] = []
        self.bracket: Bracket | None = None
        self.runs_wanted = 0
        plan, fleet = case.plan, case.plan.scenario.fleet
        loads = populate(fleet, seeds[0], range(fleet.agents), plan.fleet_table).parameters
        self._at_rest = Battery.at_rest(loads, _usual_ambient_c(plan))
        rated_kw = self._at_rest.rated_kw
        natural_kw = max(self._at_rest.natural_kw, 0.05 * rated_kw)
        most_kw = rated_kw / min(requirements.mark, 1)
        self._search = BidSearch(seeds, requirements.seed_share, _LEAST_BID_SHARE * natural_kw, most_kw)
        self._steps = self._search_and_survey(_FIRST_BID_SHARE * natural_kw)

    def _search_and_survey(self, first_kw: float) -> Generator[list[SeededBid], None, Bracket]:
        """Search, then add two runs at half the bid, so that the chart shows more than the limit."""
        bracket = yield from self._search.steps(first_kw)
        if bracket.passed_kw and min(run.bid_kw for run in self._search.margins) > 0.7 * bracket.passed_kw:
            yield [SeededBid(bracket.passed_kw / 2, seed) for seed in self.seeds[:2]]
        return bracket

    def enter(self, trial: Trial) -> None:
        self.trials.append(trial)
        self._search.margins[trial.run] = trial.margin

    def next_runs(self) -> list[SeededBid]:
        """Empty while any run is still under way, or once the search has ended."""
        if len(self.trials) < self.runs_wanted:
            return []
        try:
            runs = next(self._steps)
        except StopIteration as ended:
            self.bracket = ended.value
            self.trials.sort(key=lambda trial: trial.run)
            return []
        self.runs_wanted += len(runs)
        return runs

    def runs_expected(self) -> int:
        if self.bracket is not None:
            return len(self.trials)
        last_kw = self.trials[-1].run.bid_kw if self.trials else None
        unconfirmed = len(self.seeds) - len(self.trials_at(last_kw))
        return max(len(self.trials) + max(unconfirmed, 1), len(self.seeds) + _USUAL_RUNS_TO_NARROW)

    def trials_at(self, bid_kw: float | None) -> list[Trial]:
        return [trial for trial in self.trials if trial.run.bid_kw == bid_kw]

    @property
    def capacity_kw(self) -> float:
        """0 where no bid passed."""
        assert self.bracket is not None
        return self.bracket.passed_kw or 0.0

    @property
    def confidence(self) -> float:
        """The confidence that the required share of all seeds pass at the bid."""
        return confidence(len(self.seeds), self._search.allowed, self.requirements.seed_share)

    @property
    def seeds_to_outvote(self) -> int | None:
        """If one rare seed lowers the bid a lot, the number of seeds at which one more may fail."""
        share, far_kw = self.requirements.seed_share, LARGEST_GAP * self.capacity_kw
        far_above = {one.run.seed for one in self.trials if one.margin >= 0 and one.run.bid_kw > far_kw}
        if not self.capacity_kw or len(far_above) < share * len(self.seeds):
            return None
        return seeds_needed(share, self._search.allowed + 1)

    @property
    def baseline_kw(self) -> float:
        return fmean(trial.scores["baseline_kw"] for trial in self.trials_at(self.capacity_kw) or self.trials)

    @cached_property
    def battery(self) -> Battery:
        """The battery at the power that the loads reported, since their ratings assume other weather."""
        trials = self.trials_at(self.capacity_kw) or self.trials
        reported_kw = [trial.all_on_kw for trial in trials if trial.all_on_kw]
        return replace(self._at_rest, rated_kw=fmean(reported_kw or [self._at_rest.rated_kw]))

    @cached_property
    def ceiling_kw(self) -> float:
        plan, mark = self.case.plan, self.requirements.mark
        if self.requirements.service == "shed":
            return shed_ceiling_kw(self.battery, self.baseline_kw, plan.scenario.signal.events, mark)
        seeds, allowed = (
            (self.seeds, self._search.allowed) if plan.signal_series is None else (self.seeds[:1], 0)
        )
        signals = np.array([reseeded(plan, seed).signal.values for seed in seeds])
        round_s = plan.scenario.run.round_s
        return regulation_ceiling_kw(self.battery, self.baseline_kw, signals, round_s, mark, allowed)

    @cached_property
    def deciding(self) -> Trial | None:
        """The run that shows the limit: the worst just above the bid. Without a bid, the closest miss."""
        assert self.bracket is not None
        if self.capacity_kw:
            return min(self.trials_at(self.bracket.failed_kw), key=lambda trial: trial.margin, default=None)
        bids_kw = sorted({trial.run.bid_kw for trial in self.trials})
        worst = (min(self.trials_at(bid_kw), key=lambda trial: trial.margin) for bid_kw in bids_kw)
        return max((trial for trial in worst if trial.margin < 0), key=lambda trial: trial.margin)

    @property
    def limit(self) -> str:
        """A requirement other than tracking that failed, or else the largest cause of the error."""
        if (trial := self.deciding) is None:
            return "baseline"
        failed = min(trial.margins, key=trial.margins.__getitem__)
        if not self.capacity_kw and trial.scores["baseline_kw"] <= trial.run.bid_kw:
            return "baseline"
        return max(trial.error_shares, key=trial.error_shares.__getitem__) if failed == "tracking" else failed

    def mean_at_bid(self, score: str) -> float | None:
        values = [trial.scores[score] for trial in self.trials_at(self.capacity_kw)]
        return fmean(values) if values and None not in values else None

    def findings(self) -> dict[str, Any]:
        """The case's row of capacity.csv."""
        assert self.bracket is not None
        at_bid = self.trials_at(self.capacity_kw)
        passed = sum(trial.margin >= 0 for trial in at_bid)
        return {
            "controller": self.case.controller,
            **self.case.values,
            "capacity_kw": self.capacity_kw,
            "ceiling_kw": round(self.ceiling_kw, 1),
            "failed_kw": self.bracket.failed_kw,
            "limit": self.limit,
            "seeds_passed": passed,
            "confidence": round(self.confidence, 4) if at_bid else None,
            **{score: self.mean_at_bid(score) for score in self.trials[0].scores},
            "baseline_kw": self.baseline_kw,
            "runs": len(self.trials),
        }

    def row(self, trial: Trial) -> Row:
        named = {"controller": self.case.controller, **self.case.values, **trial.run._asdict()}
        return {**named, "passed": int(trial.margin >= 0), **trial.scores}


@dataclass(frozen=True)
class CapacityStudy:
    """The bids of all the cases of a grid."""

    grid: Grid
    requirements: Requirements
    sizings: Sequence[Sizing]

    @property
    def least(self) -> Sizing:
        return min(self.sizings, key=lambda sizing: sizing.capacity_kw)


def size_bids(
    grid: Grid,
    requirements: Requirements,
    jobs: Workers,
    folder: RunFolder,
    progress: Callable[[int, int], None],
) -> CapacityStudy:
    """runs.csv grows as the runs finish, so that an interruption loses none. At the end it is sorted."""
    sizings = [Sizing(case, requirements, grid.seeds) for case in grid.cases]
    tasks: list[Callable[[], Trial]] = []
    owners: list[Sizing] = []

    def go_on(sizing: Sizing) -> None:
        for run in sizing.next_runs():
            tasks.append(partial(try_bid, sizing.case.plan, requirements, run, sizing.case.label))
            owners.append(sizing)
        progress(sum(len(one.trials) for one in sizings), sum(one.runs_expected() for one in sizings))

    def finished(place: int, trial: Trial) -> None:
        owners[place].enter(trial)
        append_row(folder, RUNS, owners[place].row(trial))
        go_on(owners[place])

    for sizing in sizings:
        go_on(sizing)
    work_through(tasks, jobs, finished)
    save_table(folder, RUNS, [sizing.row(trial) for sizing in sizings for trial in sizing.trials])
    save_table(folder, CAPACITY_TABLE, [sizing.findings() for sizing in sizings])
    return CapacityStudy(grid, requirements, sizings)


def save_json(study: CapacityStudy, folder: RunFolder, reason_of: Callable[[Sizing], str]) -> None:
    """It leads with the least of the cases' bids, which is the one that holds in all of them."""
    least = study.least.findings()
    content = {
        "format": 1,
        "name": study.least.case.scenario.name,
        **{key: least[key] for key in ("capacity_kw", "ceiling_kw", "limit")},
        "reason": reason_of(study.least),
        "test": asdict(study.requirements),
        "seeds": list(study.grid.seeds),
        "ideal_assumptions": study.least.case.ideal_assumptions(),
        "cases": [
            sizing.findings()
            | {"reason": reason_of(sizing), "ideal_assumptions": sizing.case.ideal_assumptions()}
            for sizing in study.sizings
        ],
    }
    folder.replace(CAPACITY_JSON, json.dumps(content, indent=2, allow_nan=False) + "\n")
