"""From this folder: thermofleet simulate --controller my_controller:MyController"""

import numpy as np

from thermofleet import Controller


class MyController(Controller):
    """Run the warmest rooms that fit under the setpoint."""

    def decide(self, view):
        setpoint_kw = view.last_setpoint_kw if view.setpoint_kw is None else view.setpoint_kw
        if setpoint_kw is None:
            return None
        loads, reports = view.loads, view.reports
        warmth = (reports.temp_c - loads.min_c) / (loads.max_c - loads.min_c)
        can_run = (reports.lockout_s == 0) & (warmth >= 0)
        # A running compressor gets a head start, because stopping it locks it out.
        order = np.argsort(-(warmth + reports.on + 2 * (warmth > 1)))
        on = np.zeros(len(order), dtype=bool)
        on[order] = np.cumsum((loads.rated_kw * can_run)[order]) <= setpoint_kw
        return on & can_run
