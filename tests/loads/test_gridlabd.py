"""Our houses against GridLAB-D's, which this runs. With -s it prints the rows of the validation page."""

import pytest

from tests.support.gridlabd import M2_PER_FT2, celsius, our_day, their_day

pytest.importorskip("gridlabd")

AREAS_FT2 = [1000, 1500, 2500, 3200]


@pytest.mark.slow
@pytest.mark.parametrize("outdoor_f", [5, 32, 47, 85, 95, 106])
def test_a_days_energy_and_starts_agree(tmp_path, outdoor_f):
    theirs, ours = their_day(tmp_path, AREAS_FT2, outdoor_f), our_day(AREAS_FT2, outdoor_f)
    for area_ft2, *cells in zip(AREAS_FT2, theirs[0], ours[0], theirs[1], ours[1], strict=True):
        place = f"{celsius(outdoor_f):.1f} | {area_ft2 * M2_PER_FT2:.0f}"
        print(f"| {place} | " + " | ".join(f"{cell:.2f}" for cell in cells) + " |")
    assert theirs.starts_per_hour.min() > 0
    assert ours.energy_kwh == pytest.approx(theirs.energy_kwh, rel=0.03)
    assert ours.starts_per_hour == pytest.approx(theirs.starts_per_hour, rel=0.1)
