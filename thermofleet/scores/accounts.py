"""Account for every message of a run.

sent + stray = delivered + late + dropped + invalid + in_flight + lost. Copies are counted apart.
"""

from collections.abc import Mapping

from fleet_core.arrays import Floats


def message_account(network: Mapping[str, Floats], direction: str) -> dict[str, int]:
    """From the columns of network.csv, for "commands" or "reports"."""

    def total(fate: str) -> int:
        return int(network[f"{direction}_{fate}"].sum())

    account = {fate: total(fate) for fate in ("sent", "delivered", "dropped", "late", "duplicate", "invalid")}
    account["stray"] = max(account["invalid"] - total("corrupted"), 0)
    account["in_flight"] = int(network[f"{direction}_in_flight"][-1:].sum())
    known = sum(account[fate] for fate in ("delivered", "late", "dropped", "invalid", "in_flight"))
    known -= account["stray"]
    # A host that dies between its reports and its count of them has still sent those that arrived.
    account["sent"] = max(account["sent"], known)
    account["lost"] = account["sent"] - known
    return account
