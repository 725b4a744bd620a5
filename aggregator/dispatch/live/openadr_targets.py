"""Whether an OpenADR event, or one of its signals, is meant for this fleet. No I/O."""

from xml.etree.ElementTree import Element

from aggregator.dispatch.live.settings import OpenAdrSettings

# These pick equipment behind a VEN. All other targets pick VENs: by id, group, party or place in the grid.
_RESOURCE_TAGS = ("resourceID", "endDeviceAsset", "meterAsset")


def other_target(holder: Element, ven_id: str, settings: OpenAdrSettings) -> str | None:
    """Whom the `eiTarget` of `holder` means instead of the fleet. None if it means the fleet.

    No target means everyone, and of several, one match is enough. But where resources are named, one of
    them must be ours: an event for this VEN's lighting is not for its air conditioners.
    """
    targets = [(one.tag, " ".join("".join(one.itertext()).split())) for one in holder.iterfind("eiTarget/*")]
    if resources := [(tag, name) for tag, name in targets if tag in _RESOURCE_TAGS]:
        if any(name in (settings.ven_name, *settings.resources) for _, name in resources):
            return None
        return f"{_listed(resources)}, which signal.openadr.resources does not list"
    if not targets or any(
        name == ven_id if tag == "venID" else name in settings.groups for tag, name in targets
    ):
        return None
    if groups := [(tag, name) for tag, name in targets if tag != "venID"]:
        return f"{_listed(groups)}, which signal.openadr.groups does not list"
    return "another VEN"


def _listed(targets: list[tuple[str, str]]) -> str:
    return ", ".join(f"{tag} {name!r}" for tag, name in targets)[:200]
