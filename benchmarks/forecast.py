"""Sheds and regulation on a forecast baseline, with the devices and the network of `field`.

python -m benchmarks.forecast shed --weather FILE --day 07-15 [--each-day] [--baseline natural]
python -m benchmarks.forecast tanks [--signal FILE] [--baseline natural]
"""

import argparse
import logging
from collections.abc import Callable, Mapping, Sequence
from datetime import date, timedelta
from statistics import fmean
from typing import Any

import thermofleet

Summary = Mapping[str, Any]

KEPT_SHARE = 0.85
SHED = {
    "run.round_s": "30s",
    "run.duration_s": "14h",
    "fleet.tolerance_c": 2,
    "signal.kind": "none",
    # The run starts at noon, so the shed lasts from 15:00 to 17:00.
    "signal.events": [{"start_s": "3h", "end_s": "5h", "notice_s": "1h", "reduction_share": 0.3}],
}
TANKS = {"fleet.kind": "water-heater", "weather.time_of_day_s": "7h"}

_FORECAST: dict[str, Callable[[Summary], float | None]] = {
    "forecast error": lambda summary: summary["forecast_error"],
    "forecast bias": lambda summary: summary["forecast_bias"],
}
_OF_SHEDS = _FORECAST | {
    "worst quarter hour, of the promise": lambda summary: summary["events"][0][
        "worst_quarter_hour_of_promise"
    ],
    "delivered, of the promise": lambda summary: (
        summary["events"][0]["delivered_kw"] / summary["events"][0]["promised_kw"]
    ),
    "rebound": lambda summary: summary["events"][0]["rebound_ratio"],
}
_OF_TANKS = _FORECAST | {"precision": lambda summary: summary["pjm"]["precision"]}


def print_table(
    summaries: Sequence[Summary], measures: Mapping[str, Callable[[Summary], float | None]]
) -> None:
    print("| Measure | Mean | Least | Most |\n|---|--:|--:|--:|")
    for name, measure in measures.items():
        if values := [value for value in map(measure, summaries) if value is not None]:
            print(f"| {name} | {fmean(values):.3f} | {min(values):.3f} | {max(values):.3f} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("case", choices=["shed", "tanks"])
    parser.add_argument("--weather", help="a weather file, for the shed")
    parser.add_argument("--day", default="07-15", help="the shed's month and day")
    parser.add_argument("--each-day", action="store_true", help="give each further seed the next day")
    parser.add_argument("--signal", help="a regulation signal at 2 s, in place of the synthetic one")
    parser.add_argument("--baseline", default="forecast")
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=1)
    given = parser.parse_args()
    if given.case == "shed" and given.weather is None:
        parser.error("the shed needs --weather FILE")
    logging.disable(logging.INFO)
    summaries = []
    for count in range(given.seeds):
        overrides: dict[str, object] = {
            "run.seed": given.first_seed + count,
            "run.traced_loads": 0,
            "signal.baseline_kw": given.baseline,
        }
        if given.case == "shed":
            day = date.fromisoformat(f"2001-{given.day}") + timedelta(days=count * given.each_day)
            overrides |= SHED | {"weather.file": given.weather, "weather.start": f"{day:%m-%d}T12:00"}
        else:
            overrides |= TANKS | ({"signal.file": given.signal, "signal.step_s": 2} if given.signal else {})
        summaries.append(thermofleet.simulate("field", overrides).summary)
    print_table(summaries, _OF_SHEDS if given.case == "shed" else _OF_TANKS)
    if given.case == "shed":
        kept = sum(one["events"][0]["worst_quarter_hour_of_promise"] >= KEPT_SHARE for one in summaries)
        print(f"\n{kept} of {len(summaries)} gave {KEPT_SHARE:.0%} of the promise in every quarter hour.")


if __name__ == "__main__":
    main()
