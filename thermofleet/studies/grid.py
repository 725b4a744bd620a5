"""The grid of a comparison: lists of values as users type them, and the checked cases that they make."""

import itertools
import json
import logging
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from aggregator.controllers import BUILT_IN, make_controller
from fleet_core.errors import BadInputError
from load_agent.population import kinds_of
from thermofleet.experiment.planning import check_fault_loads
from thermofleet.inputs.plan import Plan, make_plan
from thermofleet.scenario.assumptions import assumptions_note, ideal_assumptions
from thermofleet.scenario.files import load_scenario
from thermofleet.scenario.model import Scenario
from thermofleet.scenario.overrides import parse_value

MAX_CASES, MAX_SEEDS, MAX_RUNS = 1000, 10_000, 100_000
DEFAULT_SEEDS = 10
CONTROLLER_KEY, SEED_KEY = "controller.name", "run.seed"

_PIECE = re.compile(r""""(?:\\.|[^"\\])*"|'[^']*'|.""", re.DOTALL)
_SEED_RANGE = re.compile(r"\s*(\d{1,18})\s*(?:(?:-|\.\.)\s*(\d{1,18})\s*)?")


@dataclass(frozen=True)
class Case:
    """A point of the grid, which is run once for each seed."""

    scenario: Scenario
    values: Mapping[str, object]
    """Of the swept keys: numbers as they are, and all else as text."""

    @cached_property
    def plan(self) -> Plan:
        return make_plan(self.scenario)

    def ideal_assumptions(self) -> list[str]:
        fleet = self.plan.scenario.fleet
        codes = np.unique(kinds_of(fleet, np.arange(fleet.agents), self.plan.fleet_table))
        return ideal_assumptions(self.plan.scenario, [fleet.kind_labels()[code] for code in codes])

    @property
    def controller(self) -> str:
        return self.scenario.controller.name

    @property
    def label(self) -> str:
        return ", ".join([self.controller, *(f"{key} = {value}" for key, value in self.values.items())])


@dataclass(frozen=True)
class Grid:
    """The cases to compare, and the seeds that each is run with."""

    cases: Sequence[Case]
    """The controllers in turn, for each combination of the swept values."""
    seeds: Sequence[int]

    @property
    def swept_keys(self) -> list[str]:
        return list(self.cases[0].values)

    @property
    def controllers(self) -> list[str]:
        return list(dict.fromkeys(case.controller for case in self.cases))

    @cached_property
    def assumptions_note(self) -> str:
        return assumptions_note(*(case.ideal_assumptions() for case in self.cases))


def split_values(text: str, flag: str) -> list[object]:
    """The values between commas. A comma within quotes or brackets belongs to its value."""
    entries, depth = [""], 0
    for piece in _PIECE.findall(text):
        depth += (piece in ("[", "{")) - (piece in ("]", "}"))
        if piece == "," and depth <= 0:
            entries.append("")
        else:
            entries[-1] += piece
    if not all(entry.strip() for entry in entries):
        raise BadInputError(f"{flag} {text!r} lacks a value: write a list with commas and no spaces")
    return [parse_value(entry.strip()) for entry in entries]


def parse_seeds(text: str, first: int) -> list[int]:
    """A count of seeds from `first`, or the seeds themselves as a list or a range."""
    spans = []
    for entry in text.split(","):
        found = _SEED_RANGE.fullmatch(entry)
        if found and entry == text and not found[2]:
            spans.append(range(first, first + int(found[1])))
        else:
            spans.append(range(int(found[1]), int(found[2] or found[1]) + 1) if found else range(0))
    if not all(spans):
        raise BadInputError(f"--seeds {text!r} should be a count such as 10, or seeds such as 3,7 or 11-20")
    if sum(span.stop - span.start for span in spans) > MAX_SEEDS:
        raise BadInputError(f"--seeds {text} is past the limit of {MAX_SEEDS:,} seeds: ask for fewer")
    if spans[0][-1] >= 2**63:
        raise BadInputError("the last of the seeds is too large: lower --seed")
    return list(dict.fromkeys(itertools.chain(*spans)))


def make_grid(source: str, lists: Mapping[str, Sequence[object]], seeds: str | None, over_mqtt: bool) -> Grid:
    """Check every case as a run would, before any is run. A key with several values is swept."""
    if (source in BUILT_IN or re.fullmatch(r"[\d.,]+\d", source)) and not Path(source).exists():
        raise BadInputError(f"{source} is not a scenario: write a list with commas and no spaces")
    axes = {key: list({repr(value): value for value in values}.values()) for key, values in lists.items()}
    if len(axes.get(SEED_KEY, ())) > 1:
        raise BadInputError(f"{SEED_KEY} takes one value here: list several seeds with --seeds")
    if CONTROLLER_KEY in axes:
        axes[CONTROLLER_KEY] = axes.pop(CONTROLLER_KEY)
    count = math.prod(map(len, axes.values()))
    if count > MAX_CASES:
        raise BadInputError(
            f"the grid has {count:,} cases, past the limit of {MAX_CASES:,}: list fewer values"
        )
    swept = [key for key, values in axes.items() if len(values) > 1 and key != CONTROLLER_KEY]
    points = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    with each_note_once():
        cases = [Case(load_scenario(source, at), {key: _shown(at[key]) for key in swept}) for at in points]
        if any(case.scenario.signal.listens for case in cases):
            raise BadInputError(
                "a live request cannot be run over seeds: name a scenario with a signal or events"
            )
        if any(case.scenario.run.endless and case.scenario.signal.recording is None for case in cases):
            raise BadInputError("an endless run never gets a score: give --rounds or --duration")
        chosen = parse_seeds(str(DEFAULT_SEEDS) if seeds is None else seeds, cases[0].scenario.run.seed)
        if count * len(chosen) > MAX_RUNS:
            raise BadInputError(
                f"the grid has {count * len(chosen):,} runs, past {MAX_RUNS:,}: use fewer seeds"
            )
        for case in cases:
            check_fault_loads(case.plan)
            if make_controller(case.scenario.controller).fractional and over_mqtt:
                raise BadInputError(f"{case.controller} cannot run over MQTT: compare it in memory")
    return Grid(cases, chosen)


def _shown(value: object) -> object:
    if isinstance(value, str) or type(value) in (int, float):
        return value
    return json.dumps(value, default=str, ensure_ascii=False)


@contextmanager
def each_note_once() -> Iterator[None]:
    """Every case reads the same files, and would say the same of them."""
    said: set[str] = set()

    def is_new(record: logging.LogRecord) -> bool:
        new = record.getMessage() not in said
        said.add(record.getMessage())
        return new

    handlers = logging.getLogger("thermofleet").handlers[:1]
    for handler in handlers:
        handler.addFilter(is_new)
    try:
        yield
    finally:
        for handler in handlers:
            handler.removeFilter(is_new)
