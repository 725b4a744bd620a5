"""The fleet as a Gymnasium environment. Importing this module registers `thermofleet/Fleet-v0`."""

import os
from collections.abc import Callable, Mapping
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

try:
    import gymnasium
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        "thermofleet.gym needs Gymnasium: in the checkout, pip install '.[gym]'"
    ) from error

from aggregator.controller import View
from aggregator.controllers.thermostat import Thermostat
from fleet_core.arrays import Bools
from fleet_core.errors import BadInputError
from thermofleet.experiment.planning import check_fault_loads, plan_run, reseeded
from thermofleet.results.result import Result
from thermofleet.simulation import Simulation, simulation_of

ENVIRONMENT_ID = "thermofleet/Fleet-v0"
FLEET_FEATURES = ("setpoint", "power", "forced_on", "available", "charge", "silent", "ambient")
LOAD_FEATURES = ("charge", "on", "available", "silence", "size")

# Features are scaled to about ±1, and clipped here so that the observation space has finite bounds.
_BOUND = 2.0
_AMBIENT_SCALE_C = 50.0

Reward = Callable[[Mapping[str, float]], float]


class Policy(Thermostat):
    """Stands for the learner in an episode's record. It decides nothing itself."""


class FleetEnv(gymnasium.Env[Any, Any]):
    """An episode is one run of a scenario, and a step is one round.

    Args:
        scenario, overrides: as for `thermofleet.simulate`.
        action: "loads" for on or off to each load, or "fleet" for one number from -1 to 1, which runs
            from none to all of the power that is free to switch.
        reward: a function of the round's row of rounds.csv. By default the reward is minus the
            tracking error, as a share of the fleet's rated power, and 0 while nothing is asked.
    """

    def __init__(
        self,
        scenario: str | os.PathLike[str] = "paper",
        overrides: Mapping[str, object] | None = None,
        action: Literal["loads", "fleet"] = "loads",
        reward: Reward | None = None,
        render_mode: None = None,
    ) -> None:
        if action not in ("loads", "fleet"):
            raise BadInputError(f'action is {action!r}: choose "loads" or "fleet"')
        if reward is not None and not callable(reward):
            raise BadInputError(
                "reward should be a function of a round's row, as in lambda row: -row['starts']"
            )
        self._plan, _ = plan_run(scenario, {"run.traced_loads": 0, **(overrides or {})}, Policy())
        check_fault_loads(self._plan)
        self._per_load, self._reward = action == "loads", reward
        self._simulation: Simulation | None = None
        self._first_seed = self._plan.scenario.run.seed if "run.seed" in (overrides or {}) else None
        loads, spaces = self._plan.scenario.fleet.agents, gymnasium.spaces
        self.action_space = spaces.MultiBinary(loads) if self._per_load else spaces.Box(-1, 1, (1,))
        self.observation_space = spaces.Box(-_BOUND, _BOUND, (len(FLEET_FEATURES),))
        if self._per_load:
            each = spaces.Box(-_BOUND, _BOUND, (loads, len(LOAD_FEATURES)))
            self.observation_space = spaces.Dict({"fleet": self.observation_space, "loads": each})

    @property
    def simulation(self) -> Simulation:
        """The episode under way."""
        if self._simulation is None:
            raise gymnasium.error.ResetNeeded("call reset first")
        return self._simulation

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """`seed` is the run's. Without one it is drawn, from entropy if the environment was never seeded."""
        if seed is None and self._simulation is None:
            seed = self._first_seed
        super().reset(seed=seed)
        run_seed = int(self.np_random.integers(2**63)) if seed is None else seed % 2**63
        self._simulation = simulation_of(reseeded(self._plan, run_seed), Policy(), after=self._simulation)
        rated_kw = self._simulation.view.loads.rated_kw
        self._rated_kw, self._sizes = float(rated_kw.sum()), rated_kw / rated_kw.max()
        return self._observe(), {"seed": run_seed}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """The last round truncates the episode. The info is the round's row of rounds.csv."""
        simulation = self.simulation
        view = simulation.view
        row = simulation.step(action if self._per_load else _dispatch(view, _share_of(action)))
        if self._reward is not None:
            reward = self._reward(row)
        elif row["released"]:
            reward = 0.0
        else:
            reward = -abs(row["power_kw"] - row["setpoint_kw"]) / self._rated_kw
        return self._observe(), float(reward), False, simulation.done, row

    def result(self) -> Result:
        """The scores and tables of the episode so far."""
        return self.simulation.result()

    def _observe(self) -> Any:
        view = self.simulation.view
        reports, charge = view.estimate.as_reports, view.estimate.charge
        silent_rounds = view.round - 1 - reports.round
        setpoint_kw = view.last_setpoint_kw if view.setpoint_kw is None else view.setpoint_kw
        powers_kw = (reports.power_kw(), reports.override_kw * reports.override, reports.controllable_kw)
        counted, loads = np.where(view.written_off, 0.0, 1.0), len(charge)
        shares = [kw / self._rated_kw for kw in (setpoint_kw or 0.0, *(kw.dot(counted) for kw in powers_kw))]
        silent_share = np.count_nonzero(silent_rounds) / loads
        fleet = _bounded([*shares, charge.sum() / loads, silent_share, view.ambient_c / _AMBIENT_SCALE_C])
        if not self._per_load:
            return fleet
        silence = silent_rounds * view.round_s / max(view.settings.write_off_s, view.round_s)
        columns = (charge, reports.on, reports.controllable_kw > 0, silence, self._sizes)
        return {"fleet": fleet, "loads": np.ascontiguousarray(_bounded(columns).T)}


def _bounded(values: Any) -> NDArray[np.float32]:
    return np.minimum(np.maximum(np.asarray(values, dtype=np.float32), -_BOUND), _BOUND)


def _share_of(action: Any) -> float:
    values = np.asarray(action, dtype=np.float64).ravel()
    if len(values) != 1 or np.isnan(values[0]):
        raise BadInputError(f'with action="fleet" an action is one number from -1 to 1, not {action!r:.80}')
    return (float(values.clip(-1, 1)[0]) + 1) / 2


def _dispatch(view: View, share: float) -> Bools:
    """Run that share of the power that is free to switch, emptiest loads first."""
    reports = view.estimate.as_reports
    free_kw = reports.controllable_kw * (~view.written_off & (reports.lockout_s + reports.min_on_s == 0))
    # Running loads go first, because stopping one locks it out.
    order = np.argsort(view.estimate.charge - reports.on, kind="stable")
    on = np.empty(len(order), dtype=bool)
    on[order] = np.cumsum(free_kw[order]) - free_kw[order] / 2 < share * free_kw.sum()
    # A load that cannot switch now is told to stay as it is: it may be free when the command arrives.
    return np.where(free_kw > 0, on, reports.on > 0.5)


if ENVIRONMENT_ID not in gymnasium.registry:
    gymnasium.register(ENVIRONMENT_ID, entry_point=f"{__name__}:FleetEnv")
