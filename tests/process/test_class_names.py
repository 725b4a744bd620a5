"""A checkpoint finds the project's classes by their names alone, and so does a reader."""

import re
from collections import Counter
from pathlib import Path

from aggregator.compat import renamed

ROOT = Path(__file__).parents[2]
PACKAGES = ("aggregator", "broker", "fleet_core", "fleet_wire", "load_agent", "thermofleet")
NAMES = Counter(
    name
    for package in PACKAGES
    for file in (ROOT / package).rglob("*.py")
    for name in re.findall(r"^class ([A-Z]\w*)", file.read_text("utf-8"), re.MULTILINE)
)


def test_no_two_classes_share_a_name():
    assert [name for name, count in NAMES.items() if count > 1] == []


def test_a_name_in_a_released_checkpoint_leads_to_a_class_and_is_not_used_again():
    for old, new in renamed.CLASSES.items():
        assert (NAMES[old], NAMES[new]) == (0, 1), old
