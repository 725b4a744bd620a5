"""A controller that keeps a lockstep run from ending until its test has done its worst."""

import os
from pathlib import Path

from aggregator.controllers.bogd_plus import BogdPlus
from tests.support.processes import wait_until

ROUNDS = 120
HELD = ("--controller=tests.support.held:Held", f"--rounds={ROUNDS}")


class Held(BogdPlus):
    def decide(self, view):
        if view.round == ROUNDS - 10:
            wait_until(Path(os.environ["RELEASE_FILE"]).exists, "the test to release the run")
        return super().decide(view)
