"""A TOML file, as people save and paste it."""

import re
import tomllib
from pathlib import Path
from typing import Any

from fleet_core.errors import BadInputError
from thermofleet.scenario.overrides import Tree
from thermofleet.text import read_text

_PASTED = str.maketrans("\u00a0\u202f“”„−", '  """-')
"""What word processors and web pages make of spaces, quotes and minus signs."""
_CODE_FENCE = re.compile(r"^```\w*$", re.MULTILINE)


def read_toml(path: Path, most_bytes: int, what: str, if_empty: str) -> Tree:
    """Its keys come in lower case. `what` names the file in messages, and `if_empty` is a remedy."""
    text = read_text(path, most_bytes)
    if not text.strip():
        raise BadInputError(f"{what} {path} is empty: {if_empty}")
    try:
        tree: Tree = _lower_keys(_parse_toml(text), f"{what} {path}")
    except BadInputError:
        raise
    except (ValueError, RecursionError) as error:
        raise BadInputError(
            f"{what} {path} is not valid TOML: {error}. "
            'Write text and durations in quotes ("2s"), decimals with a point, and paths with /'
        ) from error
    return tree


def _parse_toml(text: str) -> Tree:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        # Only now, so that a valid file keeps such characters in its names.
        return tomllib.loads(_CODE_FENCE.sub("", text.translate(_PASTED)))


def _lower_keys(node: Any, file: str) -> Any:
    if isinstance(node, list):
        return [_lower_keys(entry, file) for entry in node]
    if not isinstance(node, dict):
        return node
    # Case matters in these: the keys of options are the user's own names, and those of a mix may be classes.
    lowered = {
        key.lower(): value if key.lower() in ("options", "mix") else _lower_keys(value, file)
        for key, value in node.items()
    }
    if len(lowered) < len(node):
        twice = next(key for key in lowered if sum(key == other.lower() for other in node) > 1)
        raise BadInputError(f"{file} gives {twice} twice, in different letter case: keep one")
    return lowered
