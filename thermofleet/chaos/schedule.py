"""Which chaos actions are taken, and when. A schedule is a function of its seed alone. No I/O."""

import random
from collections.abc import Iterator
from dataclasses import dataclass

from fleet_core.errors import BadInputError

ACTIONS = ("kill", "pause", "restart", "cut")
TARGETS = ("agents", "broker", "aggregator")
RANDOM = "random"


@dataclass(frozen=True)
class ChaosAction:
    """One failure to cause: what is done, to which service, and after how long."""

    kind: str
    target: str
    wait_s: float
    """The wait before it, from the healing of the last one."""
    choice_seed: int

    def choose(self, containers: int, share: float) -> list[int]:
        """The places of the containers to disrupt: the nearest count to the share, and at least one."""
        count = max(1, int(share * containers + 0.5))
        return sorted(random.Random(self.choice_seed).sample(range(containers), count))


def schedule(action: str, target: str, times: int, wait_s: float, seed: int) -> Iterator[ChaosAction]:
    """The first action comes at once. The waits between the others are from half to 1.5 times `wait_s`."""
    actions, targets = _choices("action", action, ACTIONS), _choices("target", target, TARGETS)
    draws = random.Random(seed)
    return (
        ChaosAction(
            draws.choice(actions),
            draws.choice(targets),
            wait_s * draws.uniform(0.5, 1.5) if number else 0.0,
            draws.getrandbits(64),
        )
        for number in range(times)
    )


def _choices(what: str, asked: str, known: tuple[str, ...]) -> tuple[str, ...]:
    if asked != RANDOM and asked not in known:
        others = f"{RANDOM} or heal" if known is ACTIONS else f"or {RANDOM}"
        raise BadInputError(f"unknown {what} {asked!r}: choose {', '.join(known)}, {others}")
    return known if asked == RANDOM else (asked,)
