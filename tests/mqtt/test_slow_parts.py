"""A controller that takes longer than the keep-alive, and a broker that dawdles."""

import pytest

import thermofleet
from tests.support.fleet import Mosquitto, rows_of, summary_of

pytestmark = pytest.mark.slow

# The second keeps the interpreter's lock, as native code or a debugger may, so that no other thread runs.
WAYS = {"sleeps": "time.sleep(12)", "stalls": "ctypes.PyDLL(None).sleep(12)"}
SOURCE = """
import ctypes, time
from aggregator.controllers.bogd import Bogd

class Slow(Bogd):
    def decide(self, view):
        if view.round == 3:
            print("thinking", flush=True)
            {}
        return super().decide(view)
"""
FLAGS = ("--agents=10", "--rounds=6", "--controller=slow:Slow", "--keepalive=5")


@pytest.mark.parametrize(("way", "speed"), [("sleeps", "max"), ("stalls", "max"), ("sleeps", "120")])
def test_the_run_equals_simulate(processes, broker, tmp_path, out, way, speed):
    (tmp_path / "slow.py").write_text(SOURCE.format(WAYS[way]))
    output = processes.run("run", broker.flag, *FLAGS, f"--speed={speed}", "--out", out)
    expected = thermofleet.simulate("paper", {"fleet.agents": 10, "run.rounds": 6}).rounds
    assert [row["power_kw"] for row in rows_of(out)] == expected["power_kw"].tolist()
    assert summary_of(out)["messages"]["commands"]["lost"] == 0
    assert way == "stalls" or "lost the broker" not in output
    assert ("the controller cannot keep up" in output) == (speed != "max")


def test_ctrl_c_interrupts_it(processes, tmp_path, out):
    (tmp_path / "slow.py").write_text(SOURCE.format("time.sleep(1000)"))
    run = processes.start("run", *FLAGS, "--out", out)
    run.wait_for("thinking")
    run.press_ctrl_c()
    run.finish(130)
    assert summary_of(out)["rounds"] == 2


@pytest.mark.parametrize("nodelay", ["true", "false"])
def test_a_broker_that_holds_packets_back_gets_a_hint(processes, tmp_path, out, nodelay):
    broker = Mosquitto(processes, tmp_path, f"set_tcp_nodelay {nodelay}").start()
    output = processes.run("run", broker.flag, "--agents=10", "--rounds=20", "--out", out)
    assert ("set_tcp_nodelay" in output) == (nodelay == "false")
