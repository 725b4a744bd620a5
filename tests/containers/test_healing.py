"""A paced run in real containers, under `thermofleet chaos`."""

import re

import pytest

from tests.containers.stack import PROJECT
from tests.support.fleet import rows_of, summary_of
from tests.support.processes import wait_until

pytestmark = pytest.mark.timeout(900)

LOADS = 40
CHAOS = ("chaos", "--project", PROJECT)


@pytest.fixture
def bystanders(stack):
    """One of another project, and one of a stranger's project that bears our name."""
    labels = {"com.docker.compose.oneoff": "False", "com.docker.compose.service": "stranger"}
    started = [
        stack.engine.containers.run(
            "eclipse-mosquitto:2", ["sleep", "900"], detach=True, network_mode="none", labels=labels | own
        )
        for own in (
            {"com.docker.compose.project": f"{PROJECT}-other", "thermofleet.role": "agents"},
            {"com.docker.compose.project": PROJECT},
        )
    ]
    yield started
    for container in started:
        container.remove(force=True, v=True)


def await_whole_fleet(run, after=0):
    """Until a round later than `after`, and then a lockout's length of rounds, have heard every load."""

    def is_whole():
        latest = rows_of(run)[after:][-6:]
        return len(latest) == 6 and all(row["reports"] == LOADS and not row["unmetered"] for row in latest)

    wait_until(is_whole, "all loads to report")


def test_the_fleet_heals_after_each_action(stack, processes, request):
    before = stack.runs()
    stack.compose("up", "-d", "--scale", "agents=2", agents=LOADS, rounds=5000, speed=200, flags="--hosts 2")
    (run,) = wait_until(lambda: stack.runs() - before, "the run's folder")
    await_whole_fleet(run)
    bystanders = request.getfixturevalue("bystanders")

    for action, fewest_reports in [
        (("kill", "agents", "--share", 0.5, "--for", "3s"), LOADS // 2),
        (("cut", "agents", "--share", 0.5, "--for", "3s"), LOADS // 2),
        (("restart", "broker"), 0),
        (("cut", "broker", "--for", "2s"), 0),
        (("kill", "aggregator", "--for", "1s"), 0),
    ]:
        began = len(rows_of(run))
        processes.run(*CHAOS, *action)
        wait_until(
            lambda began=began, most=fewest_reports: any(
                row["reports"] <= most for row in rows_of(run)[began:]
            ),
            f"{action} to show",
        )
        await_whole_fleet(run, after=len(rows_of(run)))

    interrupted = processes.start(*CHAOS, "pause", "agents", "--share", 1, "--for", "1h")
    wait_until(lambda: [one.status for one in stack.containers("agents")] == ["paused"] * 2, "the pause")
    assert [stack.engine.containers.get(one.id).status for one in bystanders] == ["running"] * 2
    interrupted.press_ctrl_c()
    assert interrupted.finish(130).count("Healed") == 2

    killed = processes.start(*CHAOS, "cut", "--for", "1h")
    killed.wait_for("Cut off")
    killed.kill()
    assert processes.run(*CHAOS, "heal").count("Healed") == 1
    await_whole_fleet(run, after=len(rows_of(run)))

    slices = sorted(
        re.findall(r"Hosting slice (\S+):", one.logs().decode()) for one in stack.containers("agents")
    )
    assert slices in ([["1/2", "1/2"], ["2/2"]], [["1/2"], ["2/2", "2/2"]])
    stack.compose("stop")
    assert stack.runs() - before == {run}
    rounds = [row["round"] for row in rows_of(run)]
    assert rounds == list(range(1, len(rounds) + 1))
    assert summary_of(run)["lockout_violations"] == 0
    assert "no running agents" in processes.refusal(*CHAOS, "kill", status=1)


def test_up_after_down_begins_anew_and_a_container_too_many_stands_by(stack):
    before = stack.runs()
    up, settings = ("up", "-d", "--scale", "agents=3"), {"agents": 2, "rounds": 5000, "speed": 200}
    stack.compose(*up, **settings)
    (first,) = wait_until(lambda: stack.runs() - before, "the run's folder")
    wait_until(lambda: rows_of(first), "a round")
    stack.await_log("agents", "stands by as a spare")
    stack.compose("down")
    assert stack.containers() == []
    interrupted = rows_of(first)

    stack.compose(*up, **settings)
    (second,) = wait_until(lambda: stack.runs() - before - {first}, "another folder")
    wait_until(lambda: rows_of(second), "a round")
    assert len(rows_of(first)) == len(interrupted)
