"""Binary online gradient descent: the paper's Algorithm 1, for any convex loss on [0, 1]ⁿ."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from fleet_core.arrays import Bools, Floats
from fleet_core.draws import keys_of, uniform


def descend(x: Floats, gradient: Floats, step: float, sparsity: float) -> Floats:
    """argmin over [0, 1]ⁿ of η∇f(x)ᵀy + ½‖y − x‖² + ηλ‖y‖₁, in closed form."""
    return np.clip(x - step * (gradient + sparsity), 0.0, 1.0)


class BinaryOGD:
    """Online gradient descent for binary decisions.

    Call `decide`, see the round's loss, call `update` with its gradient, and repeat.

    >>> optimiser = BinaryOGD(3, step_scale=1.0, horizon=100)
    >>> for _ in range(50):
    ...     decision = optimiser.decide()
    ...     optimiser.update(lambda x: x - [2.0, -1.0, 2.0])
    >>> optimiser.decide().tolist()
    [True, False, True]

    Args:
        variables: how many binary variables there are, or a name for each. Draws are keyed by name.
        step_scale: the paper's a. The step is η = a/√T.
        horizon: the paper's T. After every T updates the optimiser restarts from a new x₁.
        sparsity: the paper's λ, the weight of the ℓ1 term. Leave that term out of the gradient.
        seed: fixes x₁, whose entries are 0 or 1 at even odds, and every rounding.
    """

    def __init__(
        self,
        variables: int | Sequence[str],
        *,
        step_scale: float,
        horizon: int,
        sparsity: float = 0.0,
        seed: int = 0,
    ) -> None:
        if not (0 < step_scale < math.inf and horizon >= 1 and 0 <= sparsity < math.inf):
            raise ValueError("step_scale and horizon must be positive, and sparsity finite and not negative")
        if isinstance(variables, int | np.integer):
            if variables < 0:
                raise ValueError("the number of variables must not be negative")
            variables = [str(number) for number in range(variables)]
        self.step_scale, self.horizon, self.sparsity = step_scale, horizon, sparsity
        self._seed = seed
        self._keys = keys_of(variables)
        self.round = 1
        self.x: Floats = self._starting_point()

    def decide(self) -> Bools:
        """x̂: a Bernoulli draw for each entry of x. The same within a round, and fresh in the next."""
        return uniform(self._seed, self._keys, self.round, "rounding") < self.x

    def update(self, gradient: Floats | Callable[[Floats], Floats]) -> None:
        """End the round with its loss's gradient at the relaxed x, or a function that gives it."""
        slope = np.asarray(gradient(self.x) if callable(gradient) else gradient, dtype=np.float64)
        if slope.shape != self.x.shape or not np.isfinite(slope).all():
            raise ValueError(f"the gradient must be {len(self.x)} finite numbers")
        restart = self.round % self.horizon == 0
        self.round += 1
        step = self.step_scale / math.sqrt(self.horizon)
        self.x = self._starting_point() if restart else descend(self.x, slope, step, self.sparsity)

    def add(self, names: Sequence[str]) -> None:
        """Take on more variables, each from a starting point of its own."""
        self._keys = np.concatenate([self._keys, keys_of(names)])
        self.x = np.concatenate([self.x, self._starting_point()[len(self.x) :]])

    def _starting_point(self) -> Floats:
        return (uniform(self._seed, self._keys, self.round, "starting point") < 0.5).astype(np.float64)
