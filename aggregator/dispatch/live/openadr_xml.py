"""Read the XML of OpenADR 2.0b. No I/O.

openleadr's own reader guesses each value's type, which turns the id 0042 into 42, and it loses units.
Here all is text until it is asked for as something else. What cannot be read raises ValueError.
"""

import re
from datetime import UTC, datetime
from xml.etree.ElementTree import Element, ParseError, fromstring

_DURATION = re.compile(
    r"[+-]?P?(?:(\d+)Y)?(?:(\d+)M)?(?:(\d+)W)?(?:(\d+)D)?T?(?:(\d+)H)?(?:(\d+)M)?(?:(\d+(?:\.\d+)?)S)?"
)
_DAY_S = 86_400
_SECONDS_PER_PART = (365 * _DAY_S, 30 * _DAY_S, 7 * _DAY_S, _DAY_S, 3600, 60, 1)
_SCALE_EXPONENTS = {
    "p": -12,
    "n": -9,
    "micro": -6,
    "m": -3,
    "c": -2,
    "d": -1,
    "none": 0,
    "k": 3,
    "M": 6,
    "G": 9,
    "T": 12,
}


def read_message(content: bytes) -> Element:
    """The message inside the envelope, with the namespaces taken off its tags."""
    try:
        envelope = fromstring(content)
    except (ParseError, LookupError) as error:
        raise ValueError(f"it is not XML: {error}") from error
    for element in envelope.iter():
        element.tag = element.tag.rpartition("}")[2]
    return child(envelope, "oadrSignedObject/*")


def child(parent: Element, path: str) -> Element:
    if (found := parent.find(path)) is None:
        raise ValueError(f"{parent.tag:.40} has no {path}")
    return found


def text_of(parent: Element, path: str) -> str:
    """Empty if there is no such element."""
    return (parent.findtext(path) or "").strip()


def moment_of(parent: Element, path: str, default: float | None = None) -> float:
    """In seconds since 1970. OpenADR's times are UTC, whether or not they say so."""
    if not (text := text_of(parent, f"{path}/date-time")):
        if default is None:
            raise ValueError(f"it has no {path}")
        return default
    moment = datetime.fromisoformat(text)
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def seconds_of(parent: Element, path: str) -> float | None:
    """The length of a duration such as PT15M, without its sign."""
    if not (text := text_of(parent, f"{path}/duration")):
        return None
    if not (match := _DURATION.fullmatch(text)):
        raise ValueError(f"{text!r:.40} is not a duration")
    return sum(float(part or 0) * each for part, each in zip(match.groups(), _SECONDS_PER_PART, strict=True))


def kw_per_unit(unit: Element) -> float | None:
    """None for anything but real power with a known scale."""
    exponent = _SCALE_EXPONENTS.get(text_of(unit, "siScaleCode"))
    if unit.tag != "powerReal" or text_of(unit, "itemUnits") not in ("W", "J/s") or exponent is None:
        return None
    return 10.0 ** (exponent - 3)
