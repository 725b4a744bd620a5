"""Lists as users type them, and what is refused before anything runs."""

import csv
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from thermofleet import BadInputError
from thermofleet.cli.compare import GridFlags
from thermofleet.results.folder import RunFolder
from thermofleet.studies.files import save_table
from thermofleet.studies.grid import make_grid, parse_seeds, split_values


def grid_of(over_mqtt=False, **flags):
    given_flags = GridFlags(**flags)
    return make_grid(given_flags.scenario, given_flags.lists(), given_flags.seeds, over_mqtt)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0,0.3, 1", [0, 0.3, 1]),
        ("2s,1min", ["2s", "1min"]),
        ("bogd,mine:Mine", ["bogd", "mine:Mine"]),
        ("[1, 2],[3,4]", [[1, 2], [3, 4]]),
        ('"a,b",c', ["a,b", "c"]),
        ("[],[{kind='drop',rate=0.1}]", [[], [{"kind": "drop", "rate": 0.1}]]),
    ],
)
def test_a_list_splits_at_its_own_commas(text, values):
    assert split_values(text, "--set") == values


_words = st.text(" ,[]{}'\"\\ab=", max_size=6)


@given(st.lists(st.integers(-99, 99) | _words | st.lists(_words, max_size=3), min_size=1, max_size=4))
def test_any_quoted_values_come_back_whole(values):
    assert split_values(",".join(map(json.dumps, values)), "--set") == values


@pytest.mark.parametrize(
    ("text", "seeds"), [("3", [5, 6, 7]), ("3,9", [3, 9]), ("0-2", [0, 1, 2]), ("1..3,2, 8", [1, 2, 3, 8])]
)
def test_seeds_are_a_count_a_list_or_a_range(text, seeds):
    assert parse_seeds(text, first=5) == seeds


def test_the_grid_is_every_combination_with_the_controllers_side_by_side():
    grid = grid_of(
        controller=["bogd,thermostat", "bogd"],
        drop=["0", "0.5"],
        assignments=["fleet.noise_c=0.1", "fleet.deadband_c=[1,2],3"],
        seed=4,
        seeds="2",
    )
    assert (grid.swept_keys, grid.seeds, len(grid.cases)) == (["fleet.deadband_c", "drop"], [4, 5], 8)
    assert [case.controller for case in grid.cases] == ["bogd", "thermostat"] * 4
    last = grid.cases[-1].scenario
    assert (last.fleet.noise_c, last.fleet.deadband_c, last.faults[0].rate) == (0.1, (3, 3), 0.5)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ({"controller": ["bogd,bgod"]}, "unknown controller 'bgod'"),
        ({"controller": ["bogd,"]}, "lacks a value"),
        ({"controller": ["bogd"], "scenario": "thermostat"}, "with commas"),
        ({"drop": ["0"], "scenario": "0.3"}, "with commas"),
        ({"drop": ["0,30"]}, "write 30% as 0.3"),
        ({"agents": ["10,-1"]}, "fleet.agents"),
        ({"assignments": ["fleet.noise=0,1"]}, "did you mean"),
        ({"assignments": ["run.seed=1,2"]}, "--seeds"),
        ({"assignments": ["run.rounds=1,2"], "rounds": 3}, "keep one"),
        ({"assignments": ["drop=0,1"], "drop": ["0.5"]}, "keep one"),
        ({"assignments": ["signal.file=missing.csv,absent.csv"]}, "missing.csv"),
        ({"controller": ["bogd,bogd-relaxed"], "over_mqtt": True}, "compare it in memory"),
        *(({"seeds": text}, "should be a count") for text in ("0", "", "-1", "9-3", "ten", "1.5")),
        ({"seeds": "1-999999999999"}, "limit of 10,000"),
        ({"seeds": "2", "seed": 2**63 - 1}, "lower --seed"),
        ({"seeds": "10000", "agents": [",".join(map(str, range(1, 12)))]}, "110,000 runs"),
        ({"assignments": [f"run.k{key}=1,2,3,4,5,6,7,8,9,10" for key in range(9)]}, "limit of 1,000"),
    ],
)
def test_a_flaw_anywhere_in_the_grid_is_refused(flags, cause):
    with pytest.raises(BadInputError, match=cause):
        grid_of(**flags)


def test_text_stays_text_in_a_spreadsheet_and_numbers_stay_numbers(tmp_path):
    cells = ["=1+1", "+x", "-x", "@x", "\t=x", 'a,"b"\r=c', -1.5, None]
    save_table(RunFolder(tmp_path), "table.csv", [{"=key": cell, "seed": 1} for cell in cells])
    with (tmp_path / "table.csv").open(newline="") as table:
        read = [row[0] for row in csv.reader(table)]
    assert read == ["'=key", "'=1+1", "'+x", "'-x", "'@x", "'\t=x", 'a,"b" =c', "-1.5", ""]
