"""The whole job: fit, simulate, analyze."""

from collections.abc import Mapping
from typing import Any

from ppl_sim.analysis import analyze, check_options
from ppl_sim.errors import PplSimError
from ppl_sim.options import Seed, check_count, check_draws, resolve_seed
from ppl_sim.result import Result
from ppl_sim.simulation.binding import Scenarios, Simulator, bind
from ppl_sim.simulation.selection import DEFAULT_DRAWS
from ppl_sim.simulation.simulating import simulate


def run(
    model: Any,
    simulator: Simulator,
    *,
    draws: int | None = None,
    replications: int = 5,
    scenarios: Scenarios | None = None,
    posterior: Any = None,
    method: str = "auto",
    chains: int = 4,
    sample_kwargs: Mapping[str, Any] | None = None,
    ci_prob: float | None = None,
    intervals: str = "auto",
    performance: str = "corrected",
    random_seed: Seed = None,
    progressbar: bool = True,
) -> Result:
    """Fit a model, run a simulator at its posterior draws, and analyze the outputs.

    This is `fit`, `simulate` and `analyze` in turn, and takes their keywords.

    Parameters
    ----------
    model : pymc.Model
        May be None if ``posterior`` is given.
    simulator : callable
    draws : int, optional
        Parameter draws to simulate: 1000 by default, or all of a shorter ``posterior``. The fit
        samples enough for them to be close to independent.
    posterior : DataTree, Dataset or DataFrame, optional
        Draws to use in place of a fit.

    Returns
    -------
    Result

    Examples
    --------
    >>> import pymc as pm, ppl_sim as ps
    >>> with pm.Model() as model:
    ...     rate = pm.Gamma("rate", 20, 2)
    >>> result = ps.run(
    ...     model, lambda rate, rng: rng.poisson(rate), random_seed=1, progressbar=False
    ... )
    >>> print(f"{result.summary().estimate[0]:.0f}")
    10
    """
    # Whatever can be refused is refused before the sampling starts.
    analysis = check_options(ci_prob, intervals, performance)
    check_count("replications", replications)
    draws = None if draws is None else check_draws(draws)
    seed = resolve_seed(random_seed)
    if posterior is None:
        from ppl_sim.posterior.blocks import check_model
        from ppl_sim.posterior.fitting import fit

        check_model(model)
        bind(simulator, [v.name for v in (*model.free_RVs, *model.deterministics)], scenarios)
        draws = draws or DEFAULT_DRAWS
        posterior = fit(
            model,
            method=method,
            chains=chains,
            min_ess=draws,
            sample_kwargs=sample_kwargs,
            random_seed=seed,
        )
    elif method != "auto" or sample_kwargs:
        raise PplSimError(
            "method= and sample_kwargs= are for the fit, which posterior= skips. Pass one or the "
            "other."
        )
    runs = simulate(
        posterior,
        simulator,
        draws=draws,
        replications=replications,
        scenarios=scenarios,
        random_seed=seed,
        progressbar=progressbar,
    )
    return analyze(runs, random_seed=seed, **analysis)
