"""What is the largest bid that enough seeds pass? This search answers in few runs, and does no I/O itself.

1. Run a small group of seeds (two more than may fail) at different bids, until a bid that passes lies
   close below one that fails.
2. Run the passing bid on the other seeds, in growing batches.
3. If too many of them fail, make the worst seeds the group, and go back to step 1.
4. If no bid passed and the largest came closest, try larger ones. A small shed can be lost in the noise.

For example, with no failure allowed, seeds 1 and 2 pass at 400 kW and fail at 470 kW. Seed 9 then fails at
400 kW, so the search goes on with seed 9 and the next worst. They pass at 350 kW, and so do all the others.

The bid that is returned was run on every seed, and a bid at most `LARGEST_GAP` times as large failed.
"""

import math
from collections.abc import Generator, Sequence
from itertools import count
from typing import NamedTuple

# Both are our choice. A smaller gap takes more runs, and a higher confidence takes more seeds.
LARGEST_GAP = 1.2
CONFIDENCE = 0.9

# Aiming a little under the estimated limit lets the other seeds pass at the first try more often.
_AIM_SHARE = 0.95
# A passing bid within this factor of the estimated limit is not worth more runs to raise.
_NEAR_ENOUGH = 1.1
# A new bid differs from both ends of the bracket by at least this factor, so that each run narrows it.
_LEAST_STEP = 1.04
# Step 4 raises the bid by this factor at a time.
_CLIMB = 1.4


class SeededBid(NamedTuple):
    """One simulation of a search."""

    bid_kw: float
    seed: int


class Bracket(NamedTuple):
    """A bid that passed and the next above it that failed. Either is None if there was none."""

    passed_kw: float | None
    failed_kw: float | None


def confidence(seeds: int, failures: int, share: float) -> float:
    """How sure it is that `share` of all seeds pass, where at most `failures` of `seeds` did not."""
    if share >= 1:
        return 0.0
    ways = (
        math.lgamma(seeds + 1) - math.lgamma(k + 1) - math.lgamma(seeds - k + 1) for k in range(failures + 1)
    )
    logs = (log + k * math.log(1 - share) + (seeds - k) * math.log(share) for k, log in enumerate(ways))
    return 1 - sum(map(math.exp, logs))


def seeds_needed(share: float, failures: int = 0) -> int:
    """The fewest seeds that give `CONFIDENCE` if no more than `failures` of them fail."""
    return next(seeds for seeds in count(failures + 1) if confidence(seeds, failures, share) >= CONFIDENCE)


def failures_allowed(seeds: int, share: float) -> int:
    allowed = 0
    while allowed + 1 < seeds and confidence(seeds, allowed + 1, share) >= CONFIDENCE:
        allowed += 1
    return allowed


class BidSearch:
    """The search for one case. Enter the margin of each run that `steps` yields before you go on.

    A margin is 0 or more where a run passes, and falls as the bid grows too large.
    """

    def __init__(self, seeds: Sequence[int], share: float, least_kw: float, most_kw: float) -> None:
        self.margins: dict[SeededBid, float] = {}
        self._seeds, self._most_allowed = seeds, int(len(seeds) * (1 - share) + 1e-9)
        self.allowed = failures_allowed(len(seeds), share)
        """How many seeds may fail."""
        self._least_kw, self._most_kw = _round_bid(least_kw), _round_bid(most_kw)
        self._slope = 0.0
        """The last negative slope seen of the margin against the logarithm of the bid."""

    def steps(self, first_kw: float) -> Generator[list[SeededBid], None, Bracket]:
        """Yield each batch of runs that the search needs, and return the final bracket.

        If no bid passes with confidence, more failures are allowed, up to what the required share permits.
        Otherwise a single seed that fails at every bid would leave no bid at all.
        """
        while True:
            bracket = yield from self._descend(first_kw)
            if not bracket.passed_kw and (larger_kw := (yield from self._climb())):
                bracket = yield from self._descend(larger_kw)
            passing_kw = [run.bid_kw for run, margin in self.margins.items() if margin >= 0]
            if bracket.passed_kw or not passing_kw or self.allowed >= self._most_allowed:
                return bracket
            self.allowed, first_kw = self.allowed + 1, max(passing_kw)

    def _descend(self, first_kw: float) -> Generator[list[SeededBid], None, Bracket]:
        group, bid_kw = list(self._seeds[: self.allowed + 2]), self._within_limits(first_kw)
        while True:
            bracket = yield from self._narrow(group, bid_kw)
            if bracket.passed_kw is None:
                return bracket
            bid_kw = bracket.passed_kw
            if (yield from self._confirm(bid_kw)):
                return bracket
            group = self._worst_first(bid_kw, self._seeds)[: self.allowed + 2]

    def _climb(self) -> Generator[list[SeededBid], None, float | None]:
        """Raise the largest bid for as long as it does best. Returns the first that its seeds pass."""
        while True:
            worst: dict[float, float] = {}
            for run, margin in self.margins.items():
                worst[run.bid_kw] = min(margin, worst.get(run.bid_kw, margin))
            *smaller, top_kw = sorted(worst)
            larger_kw = self._within_limits(_CLIMB * top_kw)
            if larger_kw == top_kw or not smaller or any(worst[bid] >= worst[top_kw] for bid in smaller):
                return None
            runs = [SeededBid(larger_kw, seed) for seed in self._worst_first(top_kw, self._seeds)[:2]]
            yield runs
            if all(self.margins[run] >= 0 for run in runs):
                return larger_kw

    def _narrow(self, group: Sequence[int], bid_kw: float) -> Generator[list[SeededBid], None, Bracket]:
        """Bracket the bid at which more of `group` fail than is allowed."""
        margin_at: dict[float, float] = {}
        while True:
            if wanted := [
                SeededBid(bid_kw, seed) for seed in group if SeededBid(bid_kw, seed) not in self.margins
            ]:
                yield wanted
            margin_at[bid_kw] = self.margins[
                SeededBid(bid_kw, self._worst_first(bid_kw, group)[self.allowed])
            ]
            bracket = Bracket(
                max((bid for bid, margin in margin_at.items() if margin >= 0), default=None),
                min((bid for bid, margin in margin_at.items() if margin < 0), default=None),
            )
            next_kw = self._next_bid(bracket, margin_at)
            if next_kw is None or next_kw in margin_at:
                return bracket
            bid_kw = next_kw

    def _next_bid(self, bracket: Bracket, margin_at: dict[float, float]) -> float | None:
        """The next bid to try, by the secant method. None once the bracket is narrow enough."""
        passed_kw, failed_kw = bracket
        ends = [bid for bid in bracket if bid is not None]
        near, *others = ends if len(ends) == 2 else sorted(margin_at, reverse=failed_kw is None)
        slope = (
            (margin_at[others[0]] - margin_at[near]) / math.log(others[0] / near) if others else self._slope
        )
        if slope < 0:
            self._slope, edge_kw = slope, near * math.exp(min(-margin_at[near] / slope, 1.0))
        else:
            edge_kw = near * (2.0 if failed_kw is None else 0.5) ** (1.0 if others else 0.5)
        aim_kw = _AIM_SHARE * edge_kw
        if passed_kw is None:
            return self._within_limits(min(max(aim_kw, near / 2), near * _AIM_SHARE))
        # The lowest bid that may still close the bracket in one step.
        above_kw = passed_kw * LARGEST_GAP * 0.99
        if failed_kw is None:
            return self._within_limits(min(max(aim_kw, above_kw), 2 * passed_kw))
        if edge_kw > passed_kw * _NEAR_ENOUGH:
            return _round_bid(min(max(aim_kw, passed_kw * _LEAST_STEP), failed_kw / _LEAST_STEP))
        return None if failed_kw <= passed_kw * LARGEST_GAP else _round_bid(above_kw)

    def _confirm(self, bid_kw: float) -> Generator[list[SeededBid], None, bool]:
        """Whether the bid holds on all seeds. Untried ones go first, as the likeliest to end it early."""
        known = {run.seed for run in self.margins}
        waiting = [seed for seed in self._seeds if SeededBid(bid_kw, seed) not in self.margins]
        waiting.sort(key=known.__contains__)
        size = 4
        while sum(self.margins.get(SeededBid(bid_kw, seed), 0) < 0 for seed in self._seeds) <= self.allowed:
            if not waiting:
                return True
            yield [SeededBid(bid_kw, seed) for seed in waiting[:size]]
            waiting, size = waiting[size:], size + 2
        return False

    def _worst_first(self, bid_kw: float, seeds: Sequence[int]) -> list[int]:
        tried = [seed for seed in seeds if SeededBid(bid_kw, seed) in self.margins]
        return sorted(tried, key=lambda seed: self.margins[SeededBid(bid_kw, seed)])

    def _within_limits(self, bid_kw: float) -> float:
        return min(max(_round_bid(bid_kw), self._least_kw), self._most_kw)


def _round_bid(bid_kw: float) -> float:
    return float(f"{bid_kw:.3g}")
