"""From this folder: thermofleet simulate --controller my_controller:MyController"""

import numpy as np

from thermofleet import Controller


class MyController(Controller):
    """Run the emptiest loads that fit under the setpoint: the warmest rooms, or the coldest tanks."""

    def decide(self, view):
        setpoint_kw = view.last_setpoint_kw if view.setpoint_kw is None else view.setpoint_kw
        if setpoint_kw is None:
            return None
        # The newest reports, brought up to date where they are old or coarse.
        loads, reports = view.loads, view.estimate.as_reports
        # 0 at the edge of its band where a load must run, and 1 where it must stop, whatever its kind.
        charge = loads.charge(reports.temp_c)
        can_run = (reports.lockout_s == 0) & ((charge <= 1) | reports.override)
        must_run = (charge < 0) | (reports.min_on_s > 0) | reports.override
        # Power follows the weather, so a load's own word is better than its rating.
        reported_kw = np.maximum(reports.controllable_kw, reports.override_kw)
        power_kw = np.where(reported_kw > 0, reported_kw, loads.rated_kw)
        # A running load gets a head start, because stopping it locks it out.
        order = np.argsort(charge - reports.on - 3 * must_run)
        on = np.zeros(len(order), dtype=bool)
        on[order] = np.cumsum((power_kw * can_run)[order]) <= setpoint_kw
        return on & can_run
