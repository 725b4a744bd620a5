"""The `[controller]` section of a scenario."""

from pydantic import Field, JsonValue

from fleet_core.settings import Count, Number, Seconds, Settings


class ControllerSettings(Settings):
    """The `[controller]` section of a scenario."""

    name: str = "bogd"
    governor: bool = False
    write_off_s: Seconds = 300.0
    horizon_rounds: Count = Field(360, ge=1)
    step_scale: Number | None = Field(None, gt=0, le=1e12)
    sparsity: Number | None = Field(None, ge=0, le=1e12)
    comfort_weight: Number = Field(500.0, ge=0, le=1e12)
    options: dict[str, JsonValue] = Field(default_factory=dict)
