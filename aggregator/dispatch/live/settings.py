"""The `[signal.openadr]` section of a scenario, and the form of `signal.topic`."""

import re
from typing import Annotated, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, field_validator, model_validator

from fleet_core.settings import Number, Settings

OPENADR_FILE_KEYS = ("cert_file", "key_file", "ca_file")
_FLEETS_OWN = re.compile(r"thermofleet/v1/[^/]+/(agents|hubs|aggregator|rig)(/|$)")
_Share = Annotated[Number, Field(gt=0, le=1)]
_Name = Annotated[str, Field(min_length=1, max_length=200)]


def _check_topic(topic: str) -> str:
    if not topic.isprintable() or re.search("[+#]", topic):
        raise ValueError("should name one topic, such as grid/setpoint, without + or #")
    if _FLEETS_OWN.match(topic):
        raise ValueError("lies among a fleet's own topics: choose another, such as grid/setpoint")
    return topic


Topic = Annotated[str, Field(min_length=1, max_length=256), AfterValidator(_check_topic)]


class OpenAdrSettings(Settings):
    """An OpenADR 2.0b server (a VTN), and who the fleet is to it (a VEN)."""

    url: str = Field(max_length=2000)
    ven_name: str = Field("thermofleet", pattern=r"^[^<>&\x00-\x1f]{1,200}$")
    cert_file: str | None = None
    key_file: str | None = None
    ca_file: str | None = None
    groups: tuple[_Name, ...] = Field((), max_length=1000)
    """The groups, parties and grid nodes that the fleet belongs to, as events name them."""
    resources: tuple[_Name, ...] = Field((), max_length=1000)
    """The resources, meters and device classes that mean the fleet, besides `ven_name`."""
    level_shares: tuple[_Share, _Share, _Share] = (0.15, 0.3, 0.5)
    """The share of the baseline to shed at the levels 1, 2 and 3."""

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: str) -> str:
        parts = urlsplit(url)
        if (
            parts.scheme not in ("http", "https")
            or not parts.hostname
            or parts.port == 0
            or "@" in parts.netloc
        ):
            raise ValueError("should be like https://vtn.example/OpenADR2/Simple/2.0b, without a login")
        return url

    @model_validator(mode="after")
    def _check_files(self) -> Self:
        if (self.cert_file is None) != (self.key_file is None):
            raise ValueError("cert_file and key_file need each other")
        if (self.cert_file or self.ca_file) and urlsplit(self.url).scheme != "https":
            raise ValueError("certificates need a url that begins with https://")
        return self
