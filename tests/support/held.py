"""A controller that keeps a lockstep run from ending until its test has done its worst."""

import os
from pathlib import Path

from aggregator.controllers.bogd_plus import BogdPlus
from tests.support.fleet import assert_whole, wait_for_round
from tests.support.processes import wait_until

ROUNDS = 120
HELD = ("--controller=tests.support.held:Held", f"--rounds={ROUNDS}")


class Held(BogdPlus):
    def decide(self, view):
        if view.round == ROUNDS - 10:
            wait_until(Path(os.environ["RELEASE_FILE"]).exists, "the test to release the run")
        return super().decide(view)


def run_with_kills(processes, broker, arguments, out, release, after_rounds):
    """Play a held run to its end, and kill and resume its aggregator after each of these rounds."""
    host = processes.start("agents", broker.flag, *arguments, *HELD)
    aggregator = processes.start("aggregator", broker.flag, *arguments, *HELD, "--out", out)
    for reached in after_rounds:
        wait_for_round(out, after=reached)
        aggregator.kill()
        aggregator.wait()
        aggregator = processes.start("aggregator", broker.flag, "--resume", out)
    release()
    assert "could not restore" not in aggregator.finish()
    host.finish()
    assert_whole(out, ROUNDS)
