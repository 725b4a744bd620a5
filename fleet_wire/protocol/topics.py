"""The topics of protocol version 1."""

AGENTS, HUBS = "agents", "hubs"
DEFAULT_FLEET_ID = "default"


class Topics:
    """One fleet's topics. A device is named by its path below the fleet: `agents/{id}` or `hubs/{id}`."""

    def __init__(self, fleet_id: str) -> None:
        self.root = f"thermofleet/v1/{fleet_id}/"
        self.aggregator_status = f"{self.root}aggregator/status"
        # Under rig/aggregator/ only the aggregator writes, and under rig/hosts/ only hosts do.
        self.aggregator_claim = f"{self.root}rig/aggregator/claim"
        self.run_config = f"{self.root}rig/aggregator/briefing"
        self.heartbeat = f"{self.root}rig/aggregator/pulse"
        self.tick = f"{self.root}rig/aggregator/tick"
        self.stop = f"{self.root}rig/aggregator/stop"
        self.host_claim = f"{self.root}rig/hosts/claim"
        self.hello = f"{self.root}rig/hosts/hello"
        self.reading = f"{self.root}rig/hosts/reading"
        self.gone = f"{self.root}rig/hosts/gone"

    def of(self, device: str, leaf: str) -> str:
        return f"{self.root}{device}/{leaf}"
