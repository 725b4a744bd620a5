"""Read a scenario from a TOML file or by its built-in name, and write one back."""

import copy
import os
from collections.abc import Mapping
from pathlib import Path

import tomli_w
from pydantic import ValidationError

from aggregator.dispatch.live.settings import OPENADR_FILE_KEYS
from fleet_core.errors import BadInputError
from thermofleet.scenario.explain import explain
from thermofleet.scenario.model import ENDLESS_ROUNDS, Scenario
from thermofleet.scenario.overrides import Tree, apply_overrides
from thermofleet.scenario.timing import refuse_lost_requests
from thermofleet.scenario.toml_file import read_toml

MAX_SCENARIO_BYTES = 2_000_000
BUILT_IN_FOLDER = Path(__file__).with_name("built_in")
_KEYWORD_KEYS = ("start", "kind", "direction", "per")
FILE_KEYS = (
    ("fleet", "file"),
    ("signal", "file"),
    ("signal", "recording"),
    ("signal", "history_file"),
    ("weather", "file"),
    ("events", "file"),
    ("prices", "file"),
)


def built_in_names() -> list[str]:
    return sorted(path.stem for path in BUILT_IN_FOLDER.glob("*.toml"))


def load_scenario(
    source: str | os.PathLike[str] = "paper", overrides: Mapping[str, object] | None = None
) -> Scenario:
    """A file's paths are relative to that file; an override's are relative to the working folder."""
    path = _find(source)
    tree = read_toml(path, most_scenario_bytes(path), "scenario", "`thermofleet init` writes one to edit")
    tree.setdefault("name", path.stem.encode(errors="replace").decode()[:200])
    _anchor_files(tree, path.parent)
    overrides = copy.deepcopy(dict(overrides or {}))
    if path.parent == BUILT_IN_FOLDER and "signal.file" in overrides:
        # A built-in's step and length suit its own signal. The user's file brings others.
        for key in ("round_s", "rounds", "duration_s"):
            tree.get("run", {}).pop(key, None)
    apply_overrides(tree, overrides)
    _anchor_files(tree, Path.cwd())
    _lower_keywords(tree)
    try:
        scenario = _with_fitting_start(_with_live_defaults(Scenario.model_validate(tree)))
    except ValidationError as error:
        raise BadInputError(f"scenario {source}: {explain(error)}") from error
    # A signal file may yet set the rounds' length. A run that was made must open, whatever it was asked.
    knows_round = scenario.signal.file is None or "round_s" in scenario.run.model_fields_set
    if knows_round and not (path.name == "scenario.toml" and path.with_name("rounds.csv").exists()):
        refuse_lost_requests(scenario)
    return scenario


def most_scenario_bytes(path: Path) -> int:
    """A live run's own scenario, beside its requests.csv, grows with each event and so has no limit."""
    if os.path.lexists(path.with_name("requests.csv")) and path.is_file():
        return max(path.stat().st_size, MAX_SCENARIO_BYTES)
    return MAX_SCENARIO_BYTES


def scenario_toml(scenario: Scenario) -> str:
    """Every key with its value, so that a later change of a default cannot change a stored run."""
    tree = scenario.model_dump(mode="json", exclude_none=True)
    if scenario.run.duration_s is not None or scenario.run.endless:
        del tree["run"]["rounds"]
    faults = tree.pop("faults")
    tree = {name: section for name, section in tree.items() if section != {}}
    # One heading a fault, so that a reader can append another.
    return tomli_w.dumps(tree) + "".join(f"\n[[faults]]\n{tomli_w.dumps(fault)}" for fault in faults)


def _with_live_defaults(scenario: Scenario) -> Scenario:
    """A live request is known as a round opens. An endless run has as many rounds as there can be."""
    run, signal = scenario.run, scenario.signal
    if run.endless:
        run = run.model_copy(update={"rounds": ENDLESS_ROUNDS})
    if signal.is_live:
        signal = (
            signal if "known" in signal.model_fields_set else signal.model_copy(update={"known": "before"})
        )
    return scenario.model_copy(update={"run": run, "signal": signal})


def _with_fitting_start(scenario: Scenario) -> Scenario:
    """Only the paper's signal starts from a fleet that is all off: others would score that transient."""
    if scenario.signal.is_the_papers or "start" in scenario.fleet.model_fields_set:
        return scenario
    return scenario.model_copy(update={"fleet": scenario.fleet.model_copy(update={"start": "steady"})})


def _find(source: str | os.PathLike[str]) -> Path:
    if isinstance(source, str) and source in built_in_names():
        return BUILT_IN_FOLDER / f"{source}.toml"
    path = Path(source).expanduser()
    if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises on a name that is too long)
        path /= "scenario.toml"
    if not os.path.lexists(path):
        raise BadInputError(
            f"no scenario {str(path)!r}: name a TOML file or one of {', '.join(built_in_names())}; "
            "`thermofleet init` writes one"
        )
    return path


def _lower_keywords(tree: Tree) -> None:
    faults = tree.get("faults")
    for section in (tree.get("fleet"), *(faults if isinstance(faults, list) else ())):
        for key in _KEYWORD_KEYS:
            if isinstance(section, dict) and isinstance(word := section.get(key), str):
                # The name of a user's class keeps its case.
                section[key] = word if ":" in word else word.lower()


def _anchor_files(tree: Tree, folder: Path) -> None:
    signal = tree.get("signal")
    openadr = signal.get("openadr") if isinstance(signal, dict) else None
    places = [(tree.get(name), key) for name, key in FILE_KEYS] + [
        (openadr, key) for key in OPENADR_FILE_KEYS
    ]
    for section, key in places:
        if isinstance(section, dict) and isinstance(section.get(key), str | os.PathLike):
            section[key] = str((folder / os.path.expanduser(section[key])).absolute())  # noqa: PTH111
