"""Which files make up which home."""

import pandas as pd
import pytest

from fleet_core.errors import BadInputError
from thermofleet.inputs.logs.homes import FilePart, find_files, group_homes
from thermofleet.inputs.logs.reader import read_file
from thermofleet.inputs.logs.settings import LogSettings


@pytest.fixture
def homes_of(tmp_path):
    def homes(files, named=("logs",)):
        """`files` gives each one's month, and any columns in place of the usual ones."""
        for name, (month, *others) in files.items():
            path = tmp_path / "logs" / name
            path.parent.mkdir(parents=True, exist_ok=True)
            times = pd.date_range(f"2024-{month:02}-01", periods=12, freq="5min")
            columns = others[0] if others else {"indoor": 22, "cooling": 1}
            pd.DataFrame({"time": times, **columns}).to_csv(path, index=False)
        found = find_files([tmp_path / name for name in named])
        parts = [FilePart.of(file, one) for file in found for one in read_file(file.path, LogSettings())]
        return [[part.file.path.stem for part in home.parts] for home in group_homes(parts)[0]]

    return homes


def test_a_folder_is_one_home_with_its_meter(homes_of):
    files = {
        "june.csv": [6],
        "july.csv": [7],
        "meter.csv": [6, {"kW": 2}],
        "README.txt": [6],
        ".old.csv": [6],
    }
    assert homes_of(files) == [["july", "june", "meter"]]


def test_files_of_the_same_days_are_different_homes(homes_of):
    files = {"elm-2024-06.csv": [6], "elm-2024-07.csv": [7], "oak-2024-06.csv": [6]}
    assert homes_of(files) == [["elm-2024-06", "elm-2024-07"], ["oak-2024-06"]]


def test_each_folder_is_a_home_but_those_of_months_count_as_their_parent(homes_of):
    files = {"home 10/c.csv": [8], "home 9/2024/06/a.csv": [6], "home 9/2024/07/b.csv": [7]}
    assert homes_of(files) == [["a", "b"], ["c"]]


def test_files_that_are_named_one_by_one_are_a_home_each(homes_of):
    assert homes_of({"elm.csv": [6], "oak.csv": [7]}, ["logs/oak.csv", "logs/elm.csv"]) == [["oak"], ["elm"]]


def test_links_to_folders_are_followed_once(homes_of, tmp_path):
    (tmp_path / "elsewhere").mkdir()
    (tmp_path / "logs").mkdir()
    (tmp_path / "logs" / "elm").symlink_to(tmp_path / "elsewhere")
    (tmp_path / "elsewhere" / "back").symlink_to(tmp_path / "logs")
    assert homes_of({"elm/a.csv": [6]}) == [["a"]]


def test_a_column_may_tell_homes_apart(homes_of):
    columns = {"home": ["elm", "oak"] * 6, "indoor": 22, "cooling": 1}
    assert homes_of({"all.csv": [6, columns]}) == [["all"], ["all"]]


@pytest.mark.parametrize(("name", "said"), [("absent", "there is no file or folder"), (".", "holds no logs")])
def test_a_path_without_logs_is_refused(tmp_path, name, said):
    with pytest.raises(BadInputError, match=said):
        find_files([tmp_path / name])
