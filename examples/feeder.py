"""Step a fleet through an OpenDSS feeder, beside the same fleet on its thermostats.

    pip install dss-python
    python feeder.py Master.dss peak-event

Each load of the feeder gets one home. It draws a constant share of the kW that the feeder's file gives it,
for all its other appliances, and on top of that the true power of one emulated load.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from dss import DSS, DSSException

import thermofleet

LOW_VOLTAGE_PU = 0.95  # The lower limit of ANSI C84.1's range A.


class Feeder:
    def __init__(self, master, other_share):
        engine = DSS.NewContext()
        engine.AllowChangeDir = engine.AllowEditor = engine.AllowForms = False
        engine.Text.Command = f'compile "{master.resolve()}"'
        engine.Text.Command = "set mode=snapshot loadmult=1"
        self.circuit = circuit = engine.ActiveCircuit
        circuit.Solution.Solve()
        self.other_kw = np.array([load.kW * other_share for load in circuit.Loads])
        self.homes = len(self.other_kw)
        node_at = {name: place for place, name in enumerate(circuit.AllNodeNames)}
        self.nodes = [[node_at[name] for name in self._nodes_of_active_load()] for _ in circuit.Loads]
        self.ratings_kva = np.array([transformer.kVA for transformer in circuit.Transformers])

    def _nodes_of_active_load(self):
        element = self.circuit.ActiveCktElement
        bus = element.BusNames[0].partition(".")[0]
        return [f"{bus}.{node}" for node in element.NodeOrder if node]

    def solve(self, fleet_kw):
        """The feeder's power in kW, each home's lowest voltage in pu, and each transformer's loading."""
        circuit = self.circuit
        # Each load keeps the power factor that the file gave it.
        for load, power_kw in zip(circuit.Loads, self.other_kw + fleet_kw, strict=True):
            load.kW = power_kw
        circuit.Solution.Solve()
        if not circuit.Solution.Converged:
            raise ValueError("the power flow did not converge: lower --other-share")
        voltages_pu = circuit.AllBusVmagPu.tolist()
        homes_pu = np.array([min(voltages_pu[node] for node in nodes) for nodes in self.nodes])
        # The first two numbers are the kW and the kvar that enter the first winding.
        through_kva = [np.hypot(*circuit.ActiveCktElement.TotalPowers[:2]) for _ in circuit.Transformers]
        return -circuit.TotalPower[0], homes_pu, through_kva / self.ratings_kva


def study(master, other_share, scenario, overrides, controller):
    """A row for each round, and the number of homes that were ever below the limit."""
    feeder = Feeder(master, other_share)
    overrides = overrides | {"fleet.agents": feeder.homes}
    simulation = thermofleet.Simulation(scenario, overrides, controller=controller)
    rows, ever_low = [], np.zeros(feeder.homes, dtype=bool)
    while not simulation.done:
        row = simulation.step()
        feeder_kw, homes_pu, loading = feeder.solve(simulation.load_power_kw)
        ever_low |= homes_pu < LOW_VOLTAGE_PU
        rows.append(
            {
                "time_s": row["time_s"],
                "fleet_kw": row["power_kw"],
                "feeder_kw": feeder_kw,
                "lowest_voltage_pu": homes_pu.min(),
                "highest_loading": loading.max(initial=0),
                "transformers_overloaded": int((loading > 1).sum()),
            }
        )
    return pd.DataFrame(rows), int(ever_low.sum())


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("master", type=Path, help="the feeder's main .dss file")
    parser.add_argument("scenario", nargs="?", default="peak-event", help="a built-in name, or a TOML file")
    parser.add_argument("--other-share", type=float, default=0.68, help="of each load's kW (default 0.68)")
    parser.add_argument("--rounds", type=int, help="stop after this many")
    parser.add_argument("--out", type=Path, help="a new CSV file for every round's figures")
    flags = parser.parse_args()
    overrides = {} if flags.rounds is None else {"run.rounds": flags.rounds}
    if flags.out and flags.out.exists():
        sys.exit(f"Error: {flags.out} already exists: choose another --out")

    tables, summary = {}, {}
    for name, controller in (("thermostats", "thermostat"), ("steered", None)):
        try:
            table, homes_low = study(flags.master, flags.other_share, flags.scenario, overrides, controller)
        except (DSSException, ValueError, thermofleet.BadInputError) as error:
            sys.exit(f"Error: {error}")
        tables[name] = table
        summary[name] = {
            "Feeder's peak, kW": f"{table['feeder_kw'].max():,.0f}",
            "Lowest voltage at a home, pu": f"{table['lowest_voltage_pu'].min():.3f}",
            f"Homes ever below {LOW_VOLTAGE_PU} pu": homes_low,
            "Highest transformer loading": f"{table['highest_loading'].max():.0%}",
            "Transformers over their rating at once": table["transformers_overloaded"].max(),
        }
    print(pd.DataFrame(summary))
    if flags.out:
        pd.concat(tables, names=["fleet", "row"]).droplevel("row").to_csv(flags.out)


if __name__ == "__main__":
    main()
