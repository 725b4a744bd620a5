"""Real failures of real processes."""

import getpass
import resource
import signal

import psutil
import pytest

import thermofleet
from fleet_wire.mqtt.access import Access, Address
from tests.support.fleet import ROOT, Mosquitto, assert_whole, client_of, rows_of, summary_of, wait_for_round
from tests.support.held import HELD, ROUNDS
from tests.support.processes import wait_until

FLEET = ("--agents=20",)
PACED = ("--speed=600", "--rounds=100000")


def all_report(row):
    return row["reports"] == row["loads"] == 20 and not row["unmetered"]


def interrupt(aggregator, out):
    aggregator.press_ctrl_c()
    aggregator.finish(130)
    assert [row["round"] for row in rows_of(out)] == list(range(1, summary_of(out)["rounds"] + 1))
    assert summary_of(out)["lockout_violations"] == 0


def test_a_lockstep_run_completes_across_a_broker_restart(processes, broker, out, release):
    run = processes.start("run", broker.flag, *FLEET, "--processes=2", *HELD, "--out", out)
    wait_for_round(out, after=5)
    broker.kill()
    run.wait_for("lost the broker")
    broker.start()
    release()
    assert "max_queued_messages" not in run.finish()
    assert_whole(out, ROUNDS)
    assert summary_of(out)["unmetered_load_rounds"] == 0
    assert sum(not all_report(row) for row in rows_of(out)) <= 2


@pytest.mark.slow
def test_run_restarts_a_broker_of_its_own(processes, out, release):
    run = processes.start("run", *FLEET, *HELD, "--out", out)
    wait_for_round(out, after=5)
    family = psutil.Process(run.pid).children(recursive=True)
    next(child for child in family if child.name() in ("mosquitto", "nats-server")).kill()
    run.wait_for("The broker is back")
    release()
    run.finish()
    assert_whole(out, ROUNDS)


@pytest.mark.slow
def test_paced_loads_run_on_through_a_long_outage_and_open_files_do_not_grow(processes, broker, out):
    host = processes.start("agents", broker.flag, *FLEET)
    aggregator = processes.start("aggregator", broker.flag, *FLEET, *PACED, "--out", out)
    wait_for_round(out, all_report, after=3)
    parts = [psutil.Process(part.pid) for part in (host, aggregator)]
    files_before = [part.num_fds() for part in parts]
    broker.kill()
    aggregator.wait_for("lost the broker")
    # A listener that hangs up at once shows the attempts, and fails each at its latest point.
    with broker.impostor() as attempts:
        wait_until(lambda: len(attempts) >= 10, "attempts to reconnect")
        assert parts[0].num_fds() <= files_before[0] - 20 + 1
        assert parts[1].num_fds() <= files_before[1] + 1
    broker.start()
    unheard = wait_for_round(out, lambda row: row["reports"] == 0, "a round without reports")
    wait_for_round(out, all_report, "all loads to report again", after=unheard["round"])
    interrupt(aggregator, out)
    assert summary_of(out)["unmetered_load_rounds"] == 0
    assert summary_of(out)["messages"]["reports"]["lost"] > 0


@pytest.mark.slow
@pytest.mark.parametrize("clock", [("--rounds=100000",), PACED], ids=["lockstep", "paced"])
def test_a_killed_host_is_written_off_and_rejoins(processes, broker, out, clock):
    def start_host(name):
        return processes.start("agents", broker.flag, *FLEET, "--slice=auto", f"--name={name}")

    _, victim = start_host("a"), start_host("b")
    aggregator = processes.start("aggregator", broker.flag, *FLEET, *clock, "--hosts=2", "--out", out)
    wait_for_round(out, after=3)
    victim.kill()
    gap = wait_for_round(out, lambda row: row["written_off"] == 10, "the write-off")
    assert (gap["unmetered"], gap["believed_kw"] > 0) == (10, True)
    start_host("b").wait_for("slice 2/2")
    wait_for_round(out, all_report, "all loads to report again", after=gap["round"])
    interrupt(aggregator, out)
    assert "Warning: lost the host of 10 loads (b)" in aggregator.output


@pytest.mark.slow
def test_a_host_that_starts_late_joins(processes, broker, out):
    first = processes.start("agents", broker.flag, *FLEET, "--slice=2/2")
    flags = ("--speed=600", "--rounds=100000", "--min-agents=10")
    aggregator = processes.start("aggregator", broker.flag, *FLEET, *flags, "--out", out)
    assert wait_for_round(out)["loads"] == 10
    second = processes.start("agents", broker.flag, *FLEET, "--slice=1/2")
    wait_for_round(out, all_report, "the late host")
    interrupt(aggregator, out)
    first.kill()
    second.press_ctrl_c()
    second.finish(130)


@pytest.mark.slow
def test_a_run_ends_without_a_host_that_was_killed(processes, out, release):
    run = processes.start("run", *FLEET, "--processes=2", *HELD, "--out", out)
    wait_for_round(out)
    next(child for child in psutil.Process(run.pid).children() if "agents" in child.cmdline()).kill()
    release()
    assert "Unmetered" in run.finish()
    assert_whole(out, ROUNDS)
    assert rows_of(out)[-1]["unmetered"] == 10


@pytest.mark.slow
def test_a_lockstep_run_resumes_exactly_however_often_it_is_killed(processes, broker, out, release):
    scenario = ("lossy", *FLEET, *HELD)
    host = processes.start("agents", broker.flag, *scenario)
    aggregator = processes.start("aggregator", broker.flag, *scenario, "--out", out)
    for reached in (1, 40, 90):
        wait_for_round(out, after=reached)
        aggregator.kill()
        aggregator.wait()
        aggregator = processes.start("aggregator", broker.flag, "--resume", out)
    release()
    aggregator.finish()
    host.finish()
    assert_whole(out, ROUNDS)
    memory = thermofleet.simulate(out, out=out.with_name("memory"))
    for name in ("rounds.csv", "traces.csv"):
        assert (out / name).read_text() == (memory.folder / name).read_text()
    assert "already complete" in processes.run("aggregator", broker.flag, "--resume", out)


@pytest.mark.slow
def test_paced_loads_go_on_as_thermostats_until_the_aggregator_resumes(processes, broker, out):
    processes.start("agents", broker.flag, *FLEET)
    aggregator = processes.start("aggregator", broker.flag, *FLEET, *PACED, "--out", out)
    wait_for_round(out, after=5)
    aggregator.kill()
    aggregator.wait()
    died_at = len(rows_of(out))
    with client_of(broker, f"{ROOT}/agents/load-0/report") as listener:
        wait_until(lambda: len(listener.heard) > 10, "reports with no aggregator")
    aggregator = processes.start("aggregator", broker.flag, "--resume", out)
    wait_for_round(out, all_report, "all loads to be heard again", after=died_at + 10)
    interrupt(aggregator, out)
    alone = [row for row in rows_of(out) if row["reports"] == 0]
    assert len(alone) >= 10
    assert len({row["power_kw"] for row in alone}) > 1
    assert summary_of(out)["unmetered_load_rounds"] == 0


@pytest.mark.slow
def test_a_damaged_checkpoint_is_refused_and_the_rounds_are_kept(processes, broker, out):
    processes.start("agents", broker.flag, *FLEET)
    aggregator = processes.start("aggregator", broker.flag, *FLEET, *PACED, "--out", out)
    wait_for_round(out, after=2)
    aggregator.send_signal(signal.SIGTERM)
    aggregator.finish(130)
    assert "leave out" in processes.refusal("aggregator", broker.flag, "--resume", out, "--seed=9")
    rows = rows_of(out)
    (out / "checkpoint.bin").write_bytes((out / "checkpoint.bin").read_bytes()[:-9])
    assert "cannot resume" in processes.refusal("aggregator", broker.flag, "--resume", out)
    assert rows_of(out) == rows


@pytest.mark.slow
def test_rivals_are_told_to_leave_and_the_run_goes_on(processes, broker, tmp_path, out):
    processes.start("agents", broker.flag, *FLEET)
    aggregator = processes.start("aggregator", broker.flag, *FLEET, *PACED, "--out", out)
    wait_for_round(out)
    assert "already has an aggregator" in processes.refusal("aggregator", broker.flag, *FLEET, status=1)
    assert "already hosts agents" in processes.refusal("agents", broker.flag, *FLEET, "--slice=2/2", status=1)
    wait_for_round(out, all_report, after=len(rows_of(out)))
    interrupt(aggregator, out)
    assert summary_of(out)["unmetered_load_rounds"] == 0


@pytest.mark.slow
def test_an_agent_gives_up_an_id_that_another_client_keeps_taking(processes, broker):
    host = processes.start("agents", broker.flag, "--agents=2")
    host.wait_for("Hosting")
    taken = Access(Address.parse("mqtt://127.0.0.1")).client_id("load-1")
    with client_of(broker, client_id=taken):
        host.wait_for(f"another client keeps taking the id {taken}")


@pytest.mark.slow
def test_reports_that_a_broker_really_drops_are_counted_and_named(processes, tmp_path, out):
    (acl := tmp_path / "acl").write_text(f"topic deny {ROOT}/agents/load-1/report\ntopic readwrite #\n")
    broker = Mosquitto(processes, tmp_path, f"acl_file {acl}", f"user {getpass.getuser()}").start()
    assert "max_queued_messages" in processes.run("run", broker.flag, *FLEET, "--rounds=3", "--out", out)
    assert (summary_of(out)["messages"]["reports"]["lost"], summary_of(out)["missed_deadlines"]) == (3, 3)
    assert rows_of(out)[0]["power_kw"] == thermofleet.simulate(out).rounds["power_kw"][0]


def test_a_paced_run_says_when_it_cannot_keep_up(processes, out):
    assert "cannot keep up" in processes.run("run", *FLEET, "--rounds=30", "--speed=1000000", "--out", out)
    assert_whole(out, 30)
    assert summary_of(out)["unmetered_load_rounds"] == 0


@pytest.mark.slow
def test_two_fleets_share_a_broker(processes, broker, tmp_path):
    runs = {
        name: processes.start(
            "run", broker.flag, *FLEET, "--rounds=150", f"--seed={seed}", f"--fleet-id={name}", "--out", name
        )
        for seed, name in enumerate(("north", "south"))
    }
    for name, run in runs.items():
        run.finish()
        expected = thermofleet.simulate(tmp_path / name).rounds["power_kw"].tolist()
        assert [row["power_kw"] for row in rows_of(tmp_path / name)] == expected


def test_a_file_that_cannot_grow_gives_a_clear_error_and_whole_rows(processes, out):
    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    error = processes.refusal("run", *FLEET, "--out", out, status=1, preexec_fn=limit_file_size)
    assert "cannot write" in error
    assert "Free some space" in error
    assert (out / "traces.csv").read_text().endswith("\n")
    assert summary_of(out)["rounds"] == len(rows_of(out)) > 0
