"""The paper's three-term loss of one round: tracking, sparsity and mean temperature."""

from dataclasses import dataclass

from fleet_core.arrays import Floats


@dataclass(frozen=True)
class RoundLoss:
    """The loss of one round: f(x) = (gap − pᵀx)² + λ‖x‖₁ + ρ/2 ‖drift − cooling ∘ x‖²."""

    gap_kw: float
    """The setpoint less the uncontrolled power: s − p̃ᵀu."""
    controllable_kw: Floats
    """p."""
    drift_c: Floats
    """How far above the desired each mean temperature ends the round if the load stays off."""
    cooling_c: Floats
    """How much running for the round lowers that mean: (1 − b)·r·cop·p / t. Negative for a heater."""
    sparsity: float
    """λ."""
    comfort_weight: float
    """ρ."""

    def value(self, x: Floats) -> float:
        tracking = (self.gap_kw - (self.controllable_kw * x).sum()) ** 2
        comfort = self.comfort_weight / 2 * ((self.drift_c - self.cooling_c * x) ** 2).sum()
        return float(tracking + self.sparsity * abs(x).sum() + comfort)

    def gradient(self, x: Floats) -> Floats:
        """Of the tracking and temperature terms. The update applies λ itself."""
        tracking = -2.0 * (self.gap_kw - float((self.controllable_kw * x).sum())) * self.controllable_kw
        return tracking - self.comfort_weight * self.cooling_c * (self.drift_c - self.cooling_c * x)
