"""Check the machine's limits on connections before a run starts, not halfway through it."""

import sys
from pathlib import Path

from fleet_core.errors import RunFailedError
from fleet_wire.mqtt.access import Address
from fleet_wire.mqtt.dialer import source_addresses

_SPARE_FILES = 64
# On Windows the event loop watches at most 512 sockets, and a process has a few beside its devices'.
_MOST_CONNECTIONS_ON_WINDOWS = 500
_PORT_RANGE = Path("/proc/sys/net/ipv4/ip_local_port_range")


def raise_file_limit(wanted: int) -> int:
    """Raise the soft limit on open files toward `wanted`, for this process and its children. Returns it."""
    if sys.platform == "win32":
        return wanted
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY:
        return wanted
    target = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
    while target > soft:
        try:
            resource.setrlimit(resource.RLIMIT_NOFILE, (target, hard))
        except (OSError, ValueError):
            # macOS caps the limit below the hard one that it reports.
            target = target * 3 // 4
        else:
            return target
    return soft


def require_files(connections: int, other_remedy: str = "") -> None:
    needed = connections + _SPARE_FILES
    # Twice over, because a broker holds a dead connection until its successor has logged in.
    allowed = raise_file_limit(2 * needed + 1024)
    if allowed < needed:
        raise RunFailedError(
            f"{connections:,} connections need {needed:,} open files, but the hard limit is {allowed:,}: "
            f"raise it (ulimit -Hn, or LimitNOFILE), {other_remedy}or share connections with --hub-size 100"
        )


def fewest_processes(connections: int) -> int:
    """How many processes this machine needs to hold that many connections."""
    allowed = raise_file_limit(connections + _SPARE_FILES) - _SPARE_FILES
    return -(-connections // max(_MOST_CONNECTIONS_ON_WINDOWS if sys.platform == "win32" else allowed, 1))


def require_sockets(connections: int) -> None:
    """Check that this one process can hold that many connections."""
    if sys.platform == "win32" and connections > _MOST_CONNECTIONS_ON_WINDOWS:
        raise RunFailedError(
            f"on Windows a process holds at most {_MOST_CONNECTIONS_ON_WINDOWS} connections, not "
            f"{connections:,}: use more --processes or slices, or share connections with --hub-size 100"
        )
    require_files(connections)


def require_ports(connections: int, broker: Address) -> None:
    """A local port serves once for each node, and on loopback once for each source address too."""
    try:
        lowest, highest = map(int, _PORT_RANGE.read_text().split())
    except (OSError, ValueError):
        lowest, highest = 49152, 65535
    ports = (highest - lowest) * sum(len(source_addresses(node.host)) or 1 for node in broker.nodes)
    if connections > ports:
        raise RunFailedError(
            f"{connections:,} connections to {broker} need as many local ports, but there are "
            f"{ports:,}: widen net.ipv4.ip_local_port_range, or share connections with --hub-size 100"
        )
