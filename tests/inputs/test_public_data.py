"""Real files from grid operators and weather services. They are skipped where the files are absent."""

import numpy as np
import pandas as pd
import pytest

import thermofleet
from tests.inputs.support import plan_of, public

SELF_TEST = "pjm_regd_selftest_40min.csv"
TMY3, EPW = "AZ-Phoenix_Sky_Harbor_Intl_Ap.tmy3", "USA_AZ_Tucson.Intl.AP.722740_TMY3.epw"


@pytest.mark.parametrize(
    ("name", "keys", "rounds", "round_s", "ends"),
    [
        (SELF_TEST, {}, 1201, 2, [0.00633, 0.90382]),
        ("pjm_regd_midreg1_1h_singlecol.txt", {"step_s": "2s"}, 1800, 2, [0.2392159688, -0.2519869335]),
        ("pjm_rega_2017-08_2days_matrix.csv", {}, 14401, 2, [-1, -0.497342888]),
        ("pjm_rega_2017-08_2days_matrix.csv", {"column": "2017-08-02"}, 14401, 2, [-0.91885458, -1]),
        ("isone_energy_neutral_agc_4s.xlsx", {}, 21586, 4, [0.768004739, -0.553502125]),
    ],
)
def test_signals(name, keys, rounds, round_s, ends):
    plan = plan_of("signal", public(name), **keys)
    assert (plan.scenario.run.rounds, plan.scenario.run.round_s) == (rounds, round_s)
    assert plan.signal.values[[0, -1]] == pytest.approx(ends)


@pytest.mark.parametrize(
    ("name", "start", "expected_c"),
    [
        (TMY3, "07-16T13:00", [42.2, 44.4]),
        (EPW, "07-15T13:00", [39.4, 41.7]),
        ("open-meteo_berlin_intact_header.csv", "2025-06-01T00:00", [18.5, 17.8]),
    ],
)
def test_weather_comes_out_in_the_rounds(name, start, expected_c):
    keys = {"weather.file": public(name), "weather.start": start, "run.rounds": 121, "fleet.agents": 5}
    assert thermofleet.simulate("paper", keys).rounds.ambient_c[[0, 120]].tolist() == expected_c


@pytest.mark.parametrize("name", [TMY3, EPW])
def test_a_whole_year_equals_pvlibs_reading(name):
    from pvlib import iotools

    path = public(name)
    theirs, _ = iotools.read_epw(path) if name == EPW else iotools.read_tmy3(path)
    ours = plan_of("weather", path, {"run.rounds": 8760, "run.round_s": "1h"}, start="01-01T01:00")
    assert np.array_equal(ours.ambient_c, theirs["temp_air"])


def test_the_test_wave_is_followed_and_scored(processes, tmp_path):
    path = public(SELF_TEST)
    sizes = ("--agents", 20, "--capacity-kw", 10, "--baseline-kw", 48)
    assert "PJM score" in processes.run("simulate", "--signal", path, *sizes, "--out", "run")
    setpoint_kw = pd.read_csv(tmp_path / "run" / "rounds.csv").setpoint_kw
    assert setpoint_kw.to_numpy() == pytest.approx(48 - 10 * pd.read_csv(path).RegDTest.to_numpy())
