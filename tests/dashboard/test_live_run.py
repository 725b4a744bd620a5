"""`thermofleet run --dashboard`, over a real broker and in a real browser."""

import pytest

from tests.dashboard.served import Served
from tests.support.browser import PHONE, chromium
from tests.support.fleet import rows_of, summary_of
from tests.support.processes import wait_until
from thermofleet.cli.dashboard_flags import DashboardFlags
from thermofleet.scenario.files import load_scenario

NAME = '<img src=x onerror="alert(1)"> R&D'
TOKEN = "correct-horse-battery"


def start(processes, *arguments, **options):
    run = processes.start(
        "run", "--processes", 1, "--out", "live", "--dashboard-port", 0, *arguments, **options
    )
    return run, Served.by(run)


def drawn(tab, title, name):
    """Scrolls to a chart, as a reader would, and returns the values of one of its lines."""
    script = """(heading, name) => {
        heading.scrollIntoView();
        return heading.closest(".chart").querySelector(".plot").data?.find(one => one.name === name).y ?? [0];
    }"""
    return tab.page.locator(f"h3:text-is('{title}')").evaluate(script, name)


@pytest.mark.slow
def test_the_page_breaks_and_heals_the_fleet(processes, tmp_path):
    arguments = ("--agents", 100, "--hub-size", 50, "--rounds", 5000, "--speed", 240, "--set", f"name={NAME}")
    with chromium() as browser:
        run, served = start(processes, *arguments)
        tab = browser.open(served.address)
        page = tab.page

        def wait_for_delivered(enough):
            wait_until(lambda: enough(drawn(tab, "Reports by fate", "Delivered")[-1]), "the chart")

        assert page.inner_text("h1") == NAME
        wait_for_delivered(lambda reports: reports == 100)
        page.get_by_label("Drop rate").fill("0.7")
        wait_for_delivered(lambda reports: 5 < reports < 55)
        assert drawn(tab, "Reports by fate", "Dropped")[-1] > 45
        page.get_by_role("button", name="Heal everything").click()
        wait_for_delivered(lambda reports: reports == 100)
        assert page.get_by_label("Drop rate").input_value() == "0"
        page.get_by_label("Cut off").fill("1")
        wait_until(lambda: drawn(tab, "The fleet by state", "Silent")[-1] == 100, "silence")
        page.get_by_label("Move the setpoint").fill("-50")
        page.get_by_role("button", name="Pause").click()
        page.get_by_role("button", name="Resume").wait_for()
        assert served.state()["controls"] == {
            "drop_rate": 0,
            "cut_share": 1,
            "setpoint_offset_kw": -50,
            "paused": True,
        }

        # The second square is a load that traces.csv holds, and the third is one that it lacks.
        page.locator("#grid").click(position={"x": 50, "y": 10})
        page.get_by_role("heading", name="load-1", exact=True).wait_for()
        page.keyboard.press("ArrowRight")
        wait_until(lambda: drawn(tab, "load-2", "Room")[-1] is None, "the gap of a silent load")

        late = browser.open(served.address, PHONE)

        def on_disk():
            return [row["power_kw"] for row in rows_of(tmp_path / "live")]

        wait_until(lambda: drawn(late, "Power against the setpoint", "True power") == on_disk(), "all rounds")
        assert late.page.get_by_label("Cut off").input_value() == "1"
        assert "Drop 70% of messages" in late.text()
        assert not late.overflows()
        paused_at = served.state()["round"]
        page.get_by_role("button", name="Resume").click()
        served.reach(paused_at + 2)
    run.press_ctrl_c()
    run.finish(130)


def test_simulate_replays_a_run_that_was_steered_over_mqtt(processes, tmp_path):
    run, served = start(processes, "lossy", "--agents", 30, "--rounds", 1_000_000, "--speed", "max")
    served.reach(2)
    for change in ({"drop_rate": 0.6}, {"cut_share": 0.5, "setpoint_offset_kw": 15}, {"heal": True}):
        served.reach(served.steer(**change) + 3)
    run.press_ctrl_c()
    run.finish(130)
    stored = load_scenario(tmp_path / "live")
    assert [fault.kind for fault in stored.faults[5:]] == ["drop", "partition"]
    assert stored.signal.changes[0].start_s == stored.faults[6].start_s
    steered = (tmp_path / "live" / "rounds.csv").read_text()
    processes.run("simulate", "live", "--rounds", steered.count("\n") - 1, "--out", "again")
    assert (tmp_path / "again" / "rounds.csv").read_text() == steered


@pytest.mark.slow
def test_the_page_stays_up_at_the_end_and_then_exits_cleanly(processes, tmp_path):
    with chromium() as browser:
        run, served = start(processes, "--agents", 10, "--rounds", 3)
        run.wait_for("stays up")
        tab = browser.open(served.address)
        tab.page.get_by_role("link", name="Open the report").wait_for()
        summary = summary_of(tmp_path / "live")
        assert tab.tiles()["RMSE"] == f"{summary['rmse_kw']:.2f} kW"
        assert tab.page.get_by_label("Drop rate").is_disabled()
    run.terminate()
    assert "RMSE" in run.finish(0)


@pytest.mark.slow
def test_a_token_unlocks_the_controls_and_is_never_written_down(processes, tmp_path):
    (tmp_path / "token.txt").write_text(f"\ufeff{TOKEN}\r\n")
    with chromium() as browser:
        environment = {"THERMOFLEET_DASHBOARD_TOKEN_FILE": "token.txt"}
        run, served = start(processes, "--agents", 10, "--rounds", 5000, env=environment)
        assert served.request("/healthz")[0] == 200
        assert served.request("/api/controls", {"paused": True})[0] == 401
        tab = browser.open(served.address)
        tab.page.get_by_label("needs its token").fill(TOKEN)
        tab.page.get_by_role("button", name="Unlock").click()
        tab.page.get_by_role("button", name="Pause").click()
        wait_until(lambda: served.state()["status"] == "paused", "the pause")
        linked = browser.open(f"{served.address}#token={TOKEN}")
        assert linked.page.url == served.address
        linked.page.get_by_role("button", name="Resume").click()
        wait_until(lambda: served.state()["status"] == "running", "the run")
    run.press_ctrl_c()
    assert TOKEN not in run.finish(130)
    assert not any(TOKEN.encode() in path.read_bytes() for path in (tmp_path / "live").iterdir())


def test_bad_dashboard_settings_are_refused_before_the_run(processes, tmp_path):
    (tmp_path / "short.txt").write_text("s3cret")
    refusal = processes.refusal("run", "--dashboard-token-file", "short.txt")
    assert "does not hold a token" in refusal
    assert "s3cret" not in refusal
    environment = {"THERMOFLEET_DASHBOARD_PORT": "eighty"}
    assert "THERMOFLEET_DASHBOARD_PORT is 'eighty'" in processes.refusal(
        "run", "--dashboard", env=environment
    )
    assert not (tmp_path / "runs").exists()


def test_only_a_dashboard_paces_the_run_and_a_large_fleet_gets_longer():
    paper, large = load_scenario(), load_scenario("paper", {"fleet.agents": 10_000})
    assert DashboardFlags().default_speed(paper) is None
    assert DashboardFlags(dashboard=True).default_speed(paper) == 120
    assert DashboardFlags(dashboard=True).default_speed(large) < 30
