"""The page of a fit: each home's scores, its logged against its emulated days, and who was left out."""

from statistics import median

import numpy as np

from fleet_core.loads.schedule import spell_schedule
from thermofleet.report import figures as kit
from thermofleet.report.figures import Figure
from thermofleet.report.page import Page, Tile
from thermofleet.studies.fit.fitted_home import Course, FittedHome
from thermofleet.studies.fit.results import METHOD, SCORES, headline, score_table
from thermofleet.studies.fit.study import FitStudy

_MOST_HOMES_DRAWN = 100
_LOOKS = (("Logged", kit.INK), ("Emulated", kit.ORANGE))
_HOUSE_HEADER = (
    "Home",
    "Season",
    "Days fitted",
    "Days held out",
    "Rating, kW",
    "Time constant, h",
    "Band, °C",
    "Usual setpoints, °C",
)


def fit_page(study: FitStudy) -> bytes:
    page = Page("Your own homes", "Houses fitted to thermostat logs", "Fit")
    all_kept = len(study.kept) == len(study.homes)
    page.verdict(headline(study), "good" if all_kept else "warning" if study.kept else "bad", METHOD)
    if study.kept:
        page.tiles(_tiles(list(study.kept.values())))
    if courses := {name: home.course for name, home in study.homes.items() if home.course}:
        _add_charts(page, courses)
    page.section("Scores")
    note = (
        "The run time error is that of all held-out days together, under the logged setpoints where the log "
        "has them. The fleet file has the usual setpoints instead. The daily error is the mean miss of a "
        "single day."
    )
    header, rows = score_table(study, list(SCORES))
    # A wide table would otherwise break "home-1" at its hyphen.
    page.table(header, [[name.replace("-", "\N{NON-BREAKING HYPHEN}"), *rest] for name, *rest in rows], note)
    if study.kept:
        page.section("The houses")
        note = "A setpoint is the middle of the band. fleet.csv has every value."
        page.table(_HOUSE_HEADER, [_house_row(name, home) for name, home in study.kept.items()], note)
    if not all_kept:
        page.section("Left out")
        page.table(
            ["Home", "Reason"], [[name, home.left_out] for name, home in study.homes.items() if home.left_out]
        )
    if notes := [[name, note] for name, home in study.homes.items() for note in home.notes]:
        page.section("Notes")
        page.table(["Home", "Note"], notes)
    return page.html()


def _tiles(homes: list[FittedHome]) -> list[Tile]:
    def middle(score: str) -> float:
        return median(abs(home.scores[score]) for home in homes)

    of_what = "; medians" * (len(homes) > 1)
    return [
        *(
            Tile(
                f"RMSE {hours} h ahead",
                f"{middle(f'rmse_{hours}h_c'):.2f} °C",
                f"persistence {middle(f'persistence_{hours}h_c'):.2f} °C{of_what}",
            )
            for hours in (1, 6)
        ),
        Tile("Run time error", f"{middle('run_time_error'):.0%}", f"over all held-out days{of_what}"),
        Tile("Daily run time error", f"{middle('daily_run_time_error'):.0%}", f"on a single day{of_what}"),
    ]


def _add_charts(page: Page, courses: dict[str, Course]) -> None:
    drawn = dict(list(courses.items())[:_MOST_HOMES_DRAWN])
    cut = f" The first {len(drawn)} homes are drawn." * (len(drawn) < len(courses))
    page.section("Logged against emulated")
    page.chart_choice(
        "Indoor temperature",
        {name: _temperatures(course) for name, course in drawn.items()},
        "The last held-out days, end to end. The emulated house starts from the log every two days, and then "
        "sees only the weather and the setpoints. Where a log has no setpoints it keeps to the usual ones, "
        f"and so misses what people changed by hand.{cut}",
    )
    page.chart_choice("Run time", {name: _run_times(course) for name, course in drawn.items()}, cut)


def _temperatures(course: Course) -> Figure:
    lines = [
        kit.line(name, course.days + 1, temp_c, colour, width=1.2)
        for (name, colour), temp_c in zip(_LOOKS, course.indoor_c.T, strict=True)
    ]
    return kit.figure(lines, "Held-out day", "Indoor temperature (°C)", yaxis={"hoverformat": ".1f"})


def _run_times(course: Course) -> Figure:
    days = np.arange(1, len(course.daily_run_h) + 1)
    bars = [
        {"type": "bar", "name": name, "x": days, "y": run_h, "marker": {"color": colour}}
        for (name, colour), run_h in zip(_LOOKS, course.daily_run_h.T, strict=True)
    ]
    return kit.figure(bars, "Held-out day", "Run time (h)", xaxis={"tickformat": "d"})


def _house_row(name: str, home: FittedHome) -> list[object]:
    facts, house = home.facts, home.house
    setpoints = spell_schedule(home.schedule) if home.schedule else f"{house['desired_c']:g} all day"
    return [
        name,
        facts["season"],
        facts["days_fitted"],
        facts["days_held_out"],
        f"{house['rated_kw']:.2f} ({'metered' if facts['scale_from'] == 'meter' else 'given'})",
        facts["time_constant_h"],
        f"{house['deadband_c']:.2f}",
        setpoints + " (judged by the temperatures)" * (facts["setpoints_from"] != "log"),
    ]
