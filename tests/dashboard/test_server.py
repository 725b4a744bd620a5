"""The API, the metrics and the guards, of a server in this process."""

import socket

import pytest
from prometheus_client.parser import text_string_to_metric_families

from fleet_core.errors import BadInputError
from tests.dashboard.served import Served
from thermofleet.dashboard.access import DashboardAccess
from thermofleet.dashboard.server import Dashboard
from thermofleet.inputs.plan import make_plan
from thermofleet.scenario.files import load_scenario
from thermofleet.simulation import simulate_plan

TOKEN = "correct-horse-battery"


@pytest.fixture
def dashboard():
    with Dashboard(port=0) as opened:
        yield opened


@pytest.fixture
def served(dashboard):
    return Served(dashboard.address)


def play(folder, watchers, rounds=30):
    return simulate_plan(
        make_plan(load_scenario("lossy", {"fleet.agents": 40, "run.rounds": rounds})), folder, watchers
    )


@pytest.fixture
def resumed(dashboard, tmp_path):
    """A run of 30 rounds from before the dashboard, with more to come."""
    result = play(tmp_path, [])
    dashboard.live.began(tmp_path, load_scenario(tmp_path, {"run.rounds": 100}))
    return result


def test_it_answers_before_the_run_begins(served):
    assert served.request("/healthz") == (200, {"status": "starting"})
    assert served.state()["controls"] is None
    assert "thermofleet_rounds_total 0" in served.request("/metrics")[1]
    assert served.request("/api/controls", {"heal": True})[0] == 409
    assert served.request("/report.html")[0] == served.request("/nothing")[0] == 404


def test_state_and_metrics_equal_the_runs_files(dashboard, served, tmp_path):
    result = play(tmp_path, [dashboard.live])
    dashboard.live.finished()
    state = served.state()
    assert (state["status"], state["round"], state["rounds"]) == ("finished", 30, 30)
    assert state["latest"] == result.rounds.iloc[-1].to_dict()
    for nested in ("messages", "runs", "energy_kwh_by_kind", "events"):
        assert state["scores"].pop(nested) == result.summary[nested]
    assert state["scores"] == pytest.approx({key: result.summary[key] for key in state["scores"]})
    families = text_string_to_metric_families(served.request("/metrics")[1])
    metrics = {(one.name, *one.labels.values()): one.value for family in families for one in family.samples}
    assert metrics["thermofleet_power_kw",] == state["latest"]["power_kw"]
    assert metrics["thermofleet_loads", "too_hot"] == state["latest"]["too_hot"]
    dropped = result.summary["messages"]["reports"]["dropped"]
    assert metrics["thermofleet_messages_total", "reports", "dropped"] == dropped > 0
    assert served.request("/report.html") == (200, (tmp_path / "report.html").read_bytes().decode())
    assert served.request("/api/controls", {"paused": True})[0] == 409


def test_a_resumed_run_shows_its_earlier_rounds_and_is_steered_after_them(served, resumed):
    power = served.request("/page/charts")[1]["cards"][0]["figure"]["data"][-1]
    assert power["y"] == resumed.rounds["power_kw"].tolist()
    assert served.steer(drop_rate=0.5, paused=True) == 31
    assert served.state()["controls"] == {
        "drop_rate": 0.5,
        "cut_share": 0,
        "setpoint_offset_kw": 0,
        "paused": True,
    }


@pytest.mark.parametrize(
    ("body", "status", "words"),
    [
        ({"drop_rate": 30}, 400, "drop_rate should be less than or equal to 1"),
        ({"drop_rate": "0.3"}, 400, "drop_rate should be a valid number"),
        ({"cut_share": True}, 400, "cut_share should be a valid number"),
        ({"drop": 0.3, "heal": True}, 400, "unknown key drop: the keys are heal, drop_rate"),
        (b'{"setpoint_offset_kw": NaN}', 400, "setpoint_offset_kw should be"),
        (b"drop_rate=0.3", 400, "should be a JSON object"),
        (b"\xff", 400, "should be a JSON object"),
        ([], 400, "should be a JSON object"),
        (b" " * 20_000, 413, "Too Large"),
    ],
    ids=range(9),
)
def test_a_bad_change_is_explained_and_changes_nothing(served, resumed, body, status, words):
    before = served.state()
    answer = served.request("/api/controls", body)
    assert answer[0] == status
    assert words in answer[1]["error"]
    assert served.state() == before


def test_another_site_can_neither_steer_nor_look(served, resumed):
    own = f"127.0.0.1:{served.port}"
    for headers in (
        {"Origin": "https://other.example"},
        {"Origin": "null"},
        {"Origin": f"http://127.0.0.1:{served.port + 1}"},
        {"Host": "other.example", "Origin": "http://other.example"},
        {"Host": "127.0.0.1.other.example"},
    ):
        assert served.request("/api/controls", {"paused": True}, **headers)[0] == 403
        assert served.request("/api/state", **headers)[0] == 403
    assert not served.state()["controls"]["paused"]
    for host in (own, "localhost:9999", "[::1]:9999"):
        assert served.request("/api/controls", {}, Host=host, Origin=f"http://{host}")[0] == 200


@pytest.mark.parametrize(
    ("host", "token", "steering", "status"),
    [
        ("127.0.0.1:9000", None, False, None),
        ("aggregator:8050", None, False, None),
        ("192.0.2.7", None, False, None),
        ("lab.example", None, False, 401),
        ("lab.example", TOKEN, True, None),
        ("127.0.0.1:9000", None, True, 401),
        ("127.0.0.1:9000", "wröng", True, 401),
        ("127.0.0.1:9000", TOKEN, True, None),
    ],
)
def test_beyond_loopback_steering_needs_the_token(host, token, steering, status):
    headers = {"Host": host} | ({"Authorization": f"Bearer {token}"} if token else {})
    refusal = DashboardAccess("0.0.0.0", False, TOKEN).refusal(headers, steering)
    assert (refusal and refusal[0]) == status


def test_beyond_loopback_a_token_is_made_up_unless_one_is_given(monkeypatch, tmp_path):
    class Everywhere(socket.socket):
        """Says that it listens on every address, and never listens at all."""

        def getsockname(self):
            return "0.0.0.0", 8050

    with Everywhere() as unbound:
        monkeypatch.setattr("thermofleet.dashboard.server._listen", lambda *_: unbound)
        (tmp_path / "token").write_text(TOKEN)
        assert Dashboard("0.0.0.0", None, tmp_path / "token").address == "http://127.0.0.1:8050/"
        first, second = (Dashboard("0.0.0.0").address.partition("#token=")[2] for _ in range(2))
    assert first != second
    assert len(first) >= 24


def test_browsers_that_stall_hold_up_neither_the_run_nor_others(dashboard, served, tmp_path):
    with (
        socket.create_connection(("127.0.0.1", served.port)) as never_reads,
        socket.create_connection(("127.0.0.1", served.port)) as never_ends,
    ):
        never_reads.sendall(b"GET /assets/plotly.min.js HTTP/1.1\r\nHost: localhost\r\n\r\n" * 5)
        never_ends.sendall(b"POST /api/controls HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9\r\n\r\n{")
        assert play(tmp_path, [dashboard.live]).summary["complete"]
        assert served.state()["round"] == 30


def test_a_taken_port_is_refused_only_if_it_was_asked_for(served, monkeypatch):
    with pytest.raises(BadInputError, match="Choose another --dashboard-port"):
        Dashboard(port=served.port)
    monkeypatch.setattr("thermofleet.dashboard.server.USUAL_PORT", served.port)
    with Dashboard() as second:
        assert Served(second.address).port != served.port
