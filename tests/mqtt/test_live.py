"""Live requests over a real broker, and from a real openleadr server."""

import json
import sys
from pathlib import Path

import pytest
import trustme

import thermofleet
from tests.support.fleet import client_of, rows_of, summary_of, wait_for_round
from tests.support.processes import free_port, wait_until

pytestmark = pytest.mark.slow

TOPIC = "grid/setpoint"
FLEET = ("summer", "--agents=40", "--hub-size=20", "--set=run.round_s=20", "--endless")
FLEET += ("--set=fleet.tolerance_c=3", "--set=controller.governor=false")
# A round lasts a fifth of a second.
SPEED = "--speed=100"


def end(process):
    process.press_ctrl_c()
    return process.finish(130)


def assert_replays(out, exactly=True):
    replay = thermofleet.simulate(out, out=out.with_name("replay"))
    again = thermofleet.simulate(replay.folder)
    assert again.rounds.equals(replay.rounds)
    assert replay.rounds["setpoint_kw"].tolist() == [row["setpoint_kw"] for row in rows_of(out)]
    if exactly and not summary_of(out)["missed_deadlines"]:
        assert (replay.folder / "rounds.csv").read_text() == (out / "rounds.csv").read_text()


def next_round(out, condition, what):
    return wait_for_round(out, condition, what, after=len(rows_of(out)))


def is_released(row):
    return row["setpoint_kw"] == row["baseline_kw"] and not row["event_phase"]


def test_an_endless_run_follows_a_topic_across_a_resume_and_replays(processes, broker, out):
    live = (broker.flag, *FLEET, f"--signal-topic={TOPIC}")
    processes.start("agents", *live)
    with client_of(broker) as dispatcher:
        dispatcher.publish(TOPIC, "1", qos=1, retain=True).wait_for_publish()
        aggregator = processes.start("aggregator", *live, SPEED, "--out", out)
        asked_kw = round(wait_for_round(out, is_released)["baseline_kw"] * 0.7, 1)
        dispatcher.publish(TOPIC, "much")
        dispatcher.publish(TOPIC, str(asked_kw))
        next_round(
            out,
            lambda row: row["setpoint_kw"] == asked_kw and abs(row["power_kw"] - asked_kw) < 4,
            "tracking",
        )
        next_round(out, is_released, "the setpoint to expire")
        assert "retained" in end(aggregator)
        aggregator = processes.start("aggregator", *live, "--resume", out)
        aggregator.wait_for("Listening")
        dispatcher.publish(TOPIC, json.dumps({"setpoint_kw": 77}))
        next_round(out, lambda row: row["setpoint_kw"] == 77, "the second setpoint")
    end(aggregator)
    assert summary_of(out)["messages"]["reports"]["stray"] >= 2
    assert_replays(out, exactly=False)


@pytest.mark.parametrize("kind", ["auto", "embedded"])
def test_only_the_dispatcher_may_publish_a_setpoint(processes, tmp_path, out, kind):
    port, live = free_port(), (*FLEET, f"--signal-topic={TOPIC}")
    processes.start(
        "broker", *live, f"--broker={kind}", f"--port={port}", "--credentials=s", "--device=mine"
    ).wait_for("open files")
    logins = ("--password-file=s/aggregator.password", "--device-key-file=s/device.key")
    run = processes.start("run", *live, f"--broker=mqtt://127.0.0.1:{port}", *logins, SPEED, "--out", out)
    wait_for_round(out)
    users = {"mine": "agents/mine", "fleet.aggregator": "aggregator", "fleet.dispatcher": "dispatcher"}
    for power_kw, (user, file) in enumerate(users.items(), 51):
        login = (user, (tmp_path / "s" / f"{file}.password").read_text().strip())
        status = "thermofleet/v1/default/aggregator/status"
        with client_of(type("Broker", (), {"port": port}), status, login=login) as client:
            client.publish(TOPIC, str(power_kw))
            wait_for_round(out, after=len(rows_of(out)) + 2)
    wait_for_round(out, lambda row: row["setpoint_kw"] == 53, "the dispatcher's setpoint")
    end(run)
    assert {row["setpoint_kw"] for row in rows_of(out) if not is_released(row)} == {53}
    assert_replays(out)


class Vtn:
    """An openleadr server in a process of its own, which takes its orders from a file."""

    def __init__(self, processes, folder, tls=False):
        pytest.importorskip("openleadr")
        self._processes, self._orders, self.port, self._tls = processes, folder / "orders", free_port(), tls
        self._orders.touch()
        self.flag = f"--openadr=http{'s' * tls}://127.0.0.1:{self.port}/OpenADR2/Simple/2.0b"

    def start(self):
        script = Path(__file__).parents[1] / "support" / "vtn.py"
        self.process = self._processes.spawn(
            sys.executable, "-P", script, self.port, self._orders, int(self._tls)
        )
        return self

    def order(self, *words):
        with self._orders.open("a") as file:
            file.write(" ".join(map(str, words)) + "\n")

    def reported_kw(self):
        return [
            float(line.split()[1]) for line in self.process.output.splitlines() if line.startswith("power ")
        ]


def is_shedding(row):
    return row["event_phase"] == 2 and row["power_kw"] < 0.65 * row["baseline_kw"]


def test_an_event_sheds_and_its_cancellation_releases_across_restarts(processes, broker, tmp_path, out):
    vtn = Vtn(processes, tmp_path)
    processes.start("agents", broker.flag, *FLEET, vtn.flag)
    aggregator = processes.start("aggregator", broker.flag, *FLEET, vtn.flag, SPEED, "--out", out)
    aggregator.wait_for("trying again")
    wait_for_round(out, is_released)
    vtn.start().order("add", "peak", "SIMPLE", "level", 3)
    next_round(out, is_shedding, "the shed")
    vtn.process.wait_for("opt peak optIn")
    assert wait_until(vtn.reported_kw)[0] in [pytest.approx(row["power_kw"]) for row in rows_of(out)]

    # Until then a further failure belongs to the first outage, and is not announced.
    aggregator.wait_for("answers again")
    vtn.process.kill()
    wait_until(lambda: aggregator.output.count("trying again") == 2, "the loss of the server")
    aggregator.kill()
    aggregator.wait()
    aggregator = processes.start("aggregator", broker.flag, "--resume", out)
    aggregator.wait_for("trying again")
    next_round(out, lambda row: row["event_phase"] == 2 and row["reports"], "the shed to hold")

    vtn.start().process.wait_for("opt peak optIn")
    wait_until(vtn.reported_kw, "reports to the new server")
    assert rows_of(out)[-1]["event_phase"] == 2
    vtn.order("cancel", "peak")
    next_round(
        out, lambda row: row["event_phase"] != 2 and row["power_kw"] > 0.9 * row["baseline_kw"], "release"
    )
    assert "peak: over or cancelled" in end(aggregator)
    assert summary_of(out)["lockout_violations"] == 0
    assert_replays(out, exactly=False)


def test_setpoints_and_changes_over_client_certificates(processes, tmp_path, out):
    authority = trustme.CA(key_type=trustme.KeyType.RSA)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    for name, identity in (("vtn", "127.0.0.1"), ("ven", "ven.example")):
        issued = authority.issue_cert(identity, key_type=trustme.KeyType.RSA)
        issued.cert_chain_pems[0].write_to_path(tmp_path / f"{name}.pem")
        issued.private_key_pem.write_to_path(tmp_path / f"{name}.key")
    vtn = Vtn(processes, tmp_path, tls=True).start()
    vtn.process.wait_for("serving")
    flags = (*FLEET, vtn.flag, SPEED, "--set=signal.openadr.ca_file=ca.pem")
    stranger = processes.start("run", *flags)
    stranger.wait_for("trying again")
    end(stranger)
    assert "registered" not in vtn.process.output

    own = ("--set=signal.openadr.cert_file=ven.pem", "--set=signal.openadr.key_file=ven.key")
    run = processes.start("run", *flags, *own, "--out", out)
    run.wait_for("Registered")
    vtn.order("add", "price", "ELECTRICITY_PRICE", "price", 1)
    vtn.order("add", "hold", "LOAD_DISPATCH", "setpoint", 44)
    vtn.process.wait_for("opt price optOut")
    next_round(out, lambda row: row["setpoint_kw"] == 44, "the setpoint")
    vtn.order("change", "hold", 48)
    next_round(out, lambda row: row["setpoint_kw"] == 48, "the change")
    vtn.order("cancel", "hold")
    next_round(out, is_released, "the release")
    vtn.order("add", "less", "LOAD_DISPATCH", "delta", -12)
    next_round(out, lambda row: row["baseline_kw"] - row["setpoint_kw"] == pytest.approx(12), "the shed")
    assert "opted out, because it has ELECTRICITY_PRICE" in end(run)
    assert [event["name"] for event in summary_of(out)["events"]] == ["openadr:less/0"]
    assert_replays(out)


@pytest.mark.parametrize(
    ("flag", "cause"),
    [("--speed=max", "--speed 1"), ("--set=signal.openadr.ca_file=none.pem", "signal.openadr.ca_file")],
)
def test_refusals(processes, tmp_path, flag, cause):
    pytest.importorskip("openleadr")
    assert cause in processes.refusal("run", f"--openadr=https://127.0.0.1:{free_port()}/", flag)
    assert not (tmp_path / "runs").exists()
