"""A shed on a forecast baseline, with the devices and the network of `field`.

python -m benchmarks.forecast WEATHER_FILE [--day 07-15] [--each-day] [--baseline natural]
"""

import argparse
import logging
from datetime import date, timedelta
from statistics import median

import thermofleet

KEPT_SHARE = 0.85
SHED = {
    "run.round_s": "30s",
    "run.duration_s": "14h",
    "run.traced_loads": 0,
    "fleet.tolerance_c": 2,
    "signal.kind": "none",
    # The run starts at noon, so the shed lasts from 15:00 to 17:00.
    "signal.events": [{"start_s": "3h", "end_s": "5h", "notice_s": "1h", "reduction_share": 0.3}],
}


def shed_scores(overrides: dict[str, object]) -> dict[str, float]:
    summary = thermofleet.simulate("field", SHED | overrides).summary
    event = summary["events"][0]
    return {
        "forecast error": summary["forecast_error"] or 0.0,
        "worst quarter hour": event["worst_quarter_hour_of_promise"],
        "delivered": event["delivered_kw"] / event["promised_kw"],
        "rebound": event["rebound_ratio"],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("weather", metavar="WEATHER_FILE")
    parser.add_argument("--day", default="07-15", help="the shed's month and day")
    parser.add_argument("--each-day", action="store_true", help="give each further seed the next day")
    parser.add_argument("--baseline", default="forecast")
    parser.add_argument("--seeds", type=int, default=20)
    given = parser.parse_args()
    logging.disable(logging.INFO)
    runs = []
    for count in range(given.seeds):
        day = date.fromisoformat(f"2001-{given.day}") + timedelta(days=count * given.each_day)
        weather = {"weather.file": given.weather, "weather.start": f"{day:%m-%d}T12:00"}
        runs.append(shed_scores({"run.seed": count + 1, "signal.baseline_kw": given.baseline, **weather}))
        scores = ", ".join(f"{name} {value:.3f}" for name, value in runs[-1].items())
        print(f"{day:%m-%d}, seed {count + 1}: {scores}", flush=True)
    print("\n| Measure | Median | Least | Most |\n|---|--:|--:|--:|")
    for name in runs[0]:
        values = [run[name] for run in runs]
        print(f"| {name} | {median(values):.3f} | {min(values):.3f} | {max(values):.3f} |")
    kept = sum(run["worst quarter hour"] >= KEPT_SHARE for run in runs)
    print(f"\n{kept} of {len(runs)} gave {KEPT_SHARE:.0%} of the promise in every quarter hour.")


if __name__ == "__main__":
    main()
