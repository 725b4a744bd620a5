import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.browser import PHONE, chromium
from thermofleet.report.figures import figure, line, plotly_ready
from thermofleet.report.page import Page, Tile
from thermofleet.report.thinning import peak_rows

MARKUP = '</script><b id="bold">R&amp;D</b> <!-- "é" %{x}'


@given(st.integers(1, 5000), st.integers(8, 300), st.integers(1, 3), st.integers(0, 99))
def test_thinning_keeps_the_ends_and_the_peaks_within_its_budget(rows, most_points, count, seed):
    columns = list(np.random.default_rng(seed).normal(size=(count, rows)))
    kept = peak_rows(columns, most_points)
    assert len(kept) <= most_points
    assert (np.diff(kept) > 0).all()
    peaks = {int(find(column)) for column in columns for find in (np.argmin, np.argmax)}
    assert peaks | {0, rows - 1} <= set(kept.tolist())


def test_thinning_keeps_every_lone_spike_and_a_long_gap():
    series = np.zeros(43_200)
    series[500::1000] = 1
    series[20_600:21_400] = np.nan
    kept = series[peak_rows([series])]
    assert np.nansum(kept) == 43
    assert np.isnan(kept).any()


def test_what_is_not_a_number_becomes_a_gap():
    assert plotly_ready({"y": np.array([1.5, np.nan]), "x": [np.inf, np.int64(2)]}) == {
        "y": [1.5, None],
        "x": [None, 2],
    }


@pytest.mark.slow
def test_a_page_shows_markup_as_text_and_exports_its_charts(tmp_path):
    page = Page(MARKUP, MARKUP)
    page.verdict(MARKUP, "good", MARKUP)
    page.tiles([Tile(MARKUP, MARKUP, MARKUP)])
    page.section(MARKUP)
    page.prose(MARKUP)
    page.table([MARKUP, "n"], [[MARKUP, 3]], MARKUP)
    page.code(MARKUP, MARKUP, folded=False)
    figures = {
        label: figure([line(MARKUP, [0, 1], [2, top])], MARKUP, "Power (kW)", showlegend=True)
        for label, top in ((MARKUP, 3), ("other", 7))
    }
    page.chart_choice("Power", figures, MARKUP)
    (tmp_path / "page.html").write_bytes(page.html())
    with chromium() as browser:
        tab = browser.open(tmp_path / "page.html", PHONE)
        assert tab.page.locator("#bold").count() == 0
        assert tab.tiles() == {MARKUP: MARKUP}
        for drawn_text in ("h1", ".legendtext", ".xtitle"):
            assert tab.page.text_content(drawn_text) == MARKUP
        assert not tab.overflows()
        tab.page.select_option("select", "other")
        assert tab.charts()["Power"][0]["y"] == [2, 7]
        with tab.page.expect_download() as download:
            tab.page.click(".export")
        assert download.value.suggested_filename == "power.svg"
        assert "Power (kW)" in download.value.path().read_text()
