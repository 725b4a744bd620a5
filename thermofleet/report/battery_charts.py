"""The fleet as a virtual battery, as the aggregator estimated it from reports."""

import numpy as np

from fleet_core.loads.kind import Kind
from thermofleet.report import figures as kit
from thermofleet.report.timeline import Chart, Timeline


def battery_charts(timeline: Timeline, kinds: frozenset[Kind]) -> list[Chart]:
    """Empty for a run that recorded no battery, or heard from no load."""
    if not timeline.history.total("battery_capacity_kwh"):
        return []
    # Before the first reports, and with every load written off, nothing is known.
    known = np.where(timeline.rounds["battery_capacity_kwh"] > 0, 1.0, np.nan)
    up_kw, down_kw, leak_kw, stored_kwh, capacity_kwh = (
        timeline.rounds[f"battery_{name}"] * known
        for name in ("up_kw", "down_kw", "leak_kw", "kwh", "capacity_kwh")
    )
    powers = [
        timeline.area("Up", up_kw, kit.GREEN, 0.16),
        timeline.area("Down", -down_kw, kit.PURPLE, 0.2),
        timeline.line("Leak", leak_kw, kit.INK, width=1.2),
    ]
    limit = {"dash": "dash", "width": 1.2, "legendgroup": "limits"}
    energies = [
        timeline.area("Stored", stored_kwh, kit.BLUE, 0.14, width=1.8),
        timeline.line("Limits", capacity_kwh, kit.GREY, **limit),
        timeline.line("Limits", -capacity_kwh, kit.GREY, **limit, showlegend=False),
    ]
    has_tolerance = any(band.tolerance_c for band in timeline.history.deadbands.values())
    edges = "their occupants' tolerance" if has_tolerance else "their deadbands"
    has_mass = any(kind.mass_factor > 1 for kind in kinds)
    walls = " Over hours, walls and floors store more than this shows." if has_mass else ""
    return [
        Chart(
            "Battery: power up and down",
            timeline.figure(powers, "Power (kW)", ",.1f"),
            "What could be switched on, or off, at once, going by the reports. "
            "The leak is the power above the natural draw that keeps the stored energy as it is.",
        ),
        Chart(
            "Battery: stored energy",
            timeline.figure(energies, "Electric energy (kWh)", ",.1f"),
            "0 is the middle of the deadbands, and above it the loads are cooled or heated ahead. "
            f"At a limit, all are at the edge of {edges}.{walls}",
        ),
    ]
