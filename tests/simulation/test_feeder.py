"""Each load's true power, and the example that puts it on an OpenDSS feeder."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import thermofleet

ROOT = Path(__file__).parents[2]
EXAMPLE, CKT5 = ROOT / "examples" / "feeder.py", ROOT.parent / "shared" / "data" / "ckt5" / "Master_ckt5.dss"
# A stiff source, a lossless 25 kVA transformer, and four homes at the end of 0.06 ohms.
TINY = """
Clear
New Circuit.tiny basekv=7.2 phases=1 pu=1 r1=0 x1=0.0001 r0=0 x0=0.0001
New Transformer.pole phases=1 buses=[sourcebus.1 pole.1] kvs=[7.2 0.24] kvas=[25 25] %loadloss=0 xhl=0.001
New Line.drop phases=1 bus1=pole.1 bus2=homes.1 rmatrix=[0.06] xmatrix=[0] cmatrix=[0] length=1
New Load.a bus1=homes.1 phases=1 kv=0.24 kw=4 pf=1 vminpu=0.5
New Load.b like=a bus1=homes.1
New Load.c like=a bus1=homes.1
New Load.d like=a bus1=homes.1
Set voltagebases=[12.4708 0.41569] tolerance=0.0000001
Calcvoltagebases
"""


def test_the_loads_true_power_adds_up_to_the_rounds_whatever_is_reported():
    simulation = thermofleet.Simulation("winter", {"fleet.agents": 30, "run.round_s": 300, "drop": 1})
    assert simulation.load_power_kw.tolist() == [0] * 30
    for _ in range(4):
        row = simulation.step()
        simulation.load_power_kw[:] = 0
        assert simulation.load_power_kw.sum() == pytest.approx(row["power_kw"], abs=1e-5)
    traces = simulation.result().traces.query("round == 4").set_index("load")
    assert traces["power_kw"][simulation.view.ids].tolist() == pytest.approx(
        simulation.load_power_kw, abs=1e-3
    )


@pytest.mark.slow
def test_the_example_gives_the_voltage_and_the_loading_of_ohms_law(processes, tmp_path):
    pytest.importorskip("dss")
    (tmp_path / "tiny.dss").write_text(TINY)
    flags = ("--rounds", 150, "--other-share", 0.5, "--out", "rounds.csv")
    printed = processes.spawn(sys.executable, EXAMPLE, "tiny.dss", *flags).finish()
    rounds = pd.read_csv(tmp_path / "rounds.csv")
    homes_w = (4 * 4 * 0.5 + rounds["fleet_kw"]) * 1000
    volts = (240 + np.sqrt(240**2 - 4 * 0.06 * homes_w)) / 2
    assert rounds["lowest_voltage_pu"].tolist() == pytest.approx((volts / 240).tolist(), abs=1e-4)
    assert rounds["highest_loading"].tolist() == pytest.approx(
        (homes_w / volts * 240 / 25e3).tolist(), rel=1e-3
    )
    by_fleet = rounds.groupby("fleet")
    assert by_fleet["fleet_kw"].mean().nunique() == 2
    assert all(f"{lowest_pu:.3f}" in printed for lowest_pu in by_fleet["lowest_voltage_pu"].min())


@pytest.mark.slow
def test_the_example_runs_on_a_published_feeder(processes, tmp_path):
    pytest.importorskip("dss")
    if not CKT5.exists():
        pytest.skip("needs EPRI's circuit 5 beside the checkout")
    processes.spawn(sys.executable, EXAMPLE, CKT5, "--rounds", 5, "--out", "rounds.csv").finish()
    rounds = pd.read_csv(tmp_path / "rounds.csv")
    assert rounds["lowest_voltage_pu"].between(0.85, 1.05).all()
    assert (rounds["feeder_kw"] > rounds["fleet_kw"]).all()
    assert rounds["fleet_kw"].min() > 1000
