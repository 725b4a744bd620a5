"""`thermofleet simulate`."""

from thermofleet.cli.scenario_flags import InMemoryFlags, Out


def simulate(flags: InMemoryFlags, out: Out = None) -> None:
    """Run a scenario in memory. It gives the same rounds.csv as `run`, much sooner.

    \b
    Examples:
      thermofleet simulate
      thermofleet simulate --drop 0.3 --controller bogd-plus
      thermofleet simulate my.toml --duration 6h --set run.round_s=2s
    """
    from thermofleet.cli.terminal import print_scores, progress_bar
    from thermofleet.inputs.plan import make_plan
    from thermofleet.simulation import simulate_plan

    plan = make_plan(flags.load())
    with progress_bar() as bar:
        result = simulate_plan(plan, out, [bar])
    print_scores(result, bar.scenario)
