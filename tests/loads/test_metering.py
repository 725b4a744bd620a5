"""The scored power is what the loads drew, whatever the aggregator holds about them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import thermofleet
from fleet_wire.rig.metering import NW_PER_KW, total_nw


class Alternating(thermofleet.Controller):
    def decide(self, view):
        return view.uniform("on") < 0.5


class HalvingTheRatings(Alternating):
    def decide(self, view):
        # The view is read-only. Behind it lies the array that a revised `info` changes too.
        view.loads.rated_kw.base[...] *= 0.5
        return super().decide(view)


def test_changing_the_aggregators_ratings_leaves_the_scored_power_alone():
    keys = {"fleet.agents": 40, "run.rounds": 12}
    honest, halved = (
        thermofleet.simulate("paper", keys | {"controller.name": f"{__name__}:{name}"}).rounds
        for name in ("Alternating", "HalvingTheRatings")
    )
    assert honest.power_kw.sum() > 0
    assert halved[["power_kw", "uncontrolled_kw"]].equals(honest[["power_kw", "uncontrolled_kw"]])


@given(power_kw=st.lists(st.floats(0, 1000), max_size=30), split=st.integers(0, 30))
def test_the_total_is_the_same_however_the_loads_are_split(power_kw, split):
    power_kw = np.array(power_kw)
    assert total_nw(power_kw[:split]) + total_nw(power_kw[split:]) == total_nw(power_kw[::-1])
    assert total_nw(power_kw) / NW_PER_KW == pytest.approx(power_kw.sum(), abs=1e-9)


def test_the_largest_fleet_does_not_overflow_the_total():
    assert total_nw(np.full(2_000_000, 1000.0)) == 2 * 10**9 * NW_PER_KW
