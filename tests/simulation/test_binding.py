import functools
import inspect
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import ppl_sim as ps
from ppl_sim.core.record import Record
from tests.helpers import Z, outputs, quietly, rates, simulate

POSTERIOR = xr.Dataset(
    {
        "rate": ("draw", [1.5, 2.5, 3.5]),
        "servers": ("draw", [1, 2, 3]),
        "shares": (("draw", "size"), [[0.1, 0.9], [0.2, 0.8], [0.3, 0.7]]),
    }
)


def first_call(simulator_of, **options):
    seen = []
    simulate(simulator_of(lambda value: seen.append(value) or 0.0), POSTERIOR, **options)
    return seen[0]


def test_parameters_arrive_as_python_numbers_and_arrays():
    found = first_call(lambda see: lambda shares, servers, rate: see((rate, servers, shares)))
    assert [type(value) for value in found] == [float, int, np.ndarray]
    assert (*found[:2], *found[2]) == (1.5, 1, 0.1, 0.9)


def test_kwargs_takes_the_rest():
    found = first_call(lambda see: lambda rate, **rest: see(rest), scenarios={"a": {"days": 7}})
    assert sorted(found) == ["days", "servers", "shares"]


def test_a_setting_overrides_a_parameter_and_a_default_is_kept():
    y = outputs(lambda rate, days=7: rate * days, POSTERIOR, scenarios={"a": {}, "b": {"rate": 1}})
    np.testing.assert_array_equal(y["y"][:, :, 0], [[10.5, 17.5, 24.5], [7, 7, 7]])


class Model:
    def __call__(self, rate, /, *, servers):
        return rate * servers


@pytest.mark.parametrize(
    "simulator", [Model(), functools.partial(lambda k, rate, servers: k * rate * servers, 1)]
)
def test_any_callable_will_do(simulator):
    np.testing.assert_array_equal(outputs(simulator, POSTERIOR)["y"][0, :, 0], [1.5, 5, 10.5])


def test_a_run_cannot_change_what_the_next_one_gets():
    def simulator(shares, stock):
        shares *= 2
        stock.append(1)
        return shares[0] + len(stock)

    runs = simulate(simulator, POSTERIOR, scenarios={"a": {"stock": []}})
    np.testing.assert_allclose(runs["simulation"]["y"][0, 0], 1.2)
    assert runs["parameters"]["shares"][0, 0] == 0.1


@pytest.mark.parametrize(
    ("simulator", "options", "cause"),
    [
        (lambda rat: 0, {}, "'rat' matches no model variable.*Did you mean 'rate'"),
        (lambda rate: 0, {"scenarios": {"a": {"nurses": 2}}}, "'nurses' in scenario 'a'"),
        (lambda rate: 0, {"scenarios": {"nurses": 2}}, "map names to settings"),
        (lambda *args: 0, {}, "by name"),
        (3.0, {}, "without calling it"),
        (lambda rate: 0, {"replications": 0}, "replications must be"),
        (lambda rate: 0, {"random_seed": -1}, "random_seed must be"),
    ],
)
def test_what_cannot_be_matched_is_refused(simulator, options, cause):
    with pytest.raises(ps.PplSimError, match=cause):
        simulate(simulator, **options)


def test_a_variable_named_seed_is_refused():
    with pytest.raises(ps.PplSimError, match="Rename"):
        simulate(lambda seed: 0, pd.DataFrame({"seed": [1, 2, 3]}))


def test_a_misspelt_argument_with_a_default_is_warned_of():
    with pytest.warns(ps.PplSimWarning, match="arival_rate"):
        simulate(lambda arival_rate=1: 0, rates(5).rename(columns={"rate": "arrival_rate"}))


def draws_of(*names):
    """Each variable is its place in the list, plus 1."""
    return xr.Dataset({name: ("draw", [i + 1.0] * 3) for i, name in enumerate(names)})


def ones(simulator, posterior, **options):
    """The first run of each scenario."""
    return outputs(simulator, posterior, **options)["y"][:, 0, 0].values.tolist()


@pytest.mark.parametrize(
    ("argument", "variable"),
    [
        ("intercept", "Intercept"),
        ("arrivalRate", "arrival_rate"),
        ("mean_service", "service_mean"),
        ("rate", "arrival_rate"),
        ("arrival_rate", "rate"),
        ("p", "show_p"),
        ("mu", "mu0"),
        ("rate", "rates"),
        ("rate", "raet"),
        ("rate", "log_rate"),
        ("rate", "lograte"),
        ("sigma", "sigma_log__"),
        ("logit_p", "p"),
        ("lam", "lambda"),
        ("lambda_", "λ"),
        ("ward_rate", "ward::rate"),
        ("rate", "ward::Rate"),
        ("g_sigma", "1|g_sigma"),
        ("sd", "sigma"),
        ("service_mean", "mu_service"),
    ],
)
def test_a_near_miss_fails_a_check_that_names_the_remedy(argument, variable):
    with pytest.warns(ps.PplSimWarning, match=re.escape(f"names={ ({argument: variable}) }")):
        runs = simulate(eval(f"lambda {argument}=5.0: {argument}"), draws_of(variable))
    assert [check.check for check in Record(runs).checks if not check.passed] == ["binding"]
    simulator = eval(f"lambda {argument}=5.0: {argument}")
    assert ones(simulator, draws_of(variable), names={argument: variable}) == [1]


@pytest.mark.parametrize(
    ("simulator", "variables"),
    [
        (lambda arrival_rate, rate=1.0: 0, ["arrival_rate"]),
        (lambda N, n=10: 0, ["N"]),
        (lambda a, days=7, servers=2, stock=20, date=None: 0, ["a", "rate", "sigma", "delay"]),
        (lambda a, service_rate=2.0: 0, ["a", "arrival_rate", "service_time"]),
        (lambda a, service_rate_2=2.0: 0, ["a", "service_rate_1"]),
        (lambda a, max_rate=9, rate_factor=1.0: 0, ["a", "rate"]),
        (lambda a, log=None, plot=False: 0, ["a", "log_rate", "plot_effect"]),
    ],
)
def test_ordinary_settings_with_defaults_raise_no_alarm(simulator, variables):
    assert all(check.passed for check in Record(simulate(simulator, draws_of(*variables))).checks)


def test_a_default_is_checked_in_the_scenarios_that_keep_it():
    scenarios = {"now": {}, "busy": {"Rate": 9}}
    with pytest.warns(ps.PplSimWarning, match="keeps its default in scenario 'now'"):
        simulate(lambda Rate=1: 0, scenarios=scenarios)
    simulate(lambda Rate=1: 0, scenarios={"busy": {"Rate": 9}})


def test_a_nested_variable_binds_by_its_last_part():
    posterior = draws_of(
        "hospital::ward::rate", "theatre::rate", "theatre::stay", "stay", "a::beds"
    )
    assert ones(lambda beds=0: beds, posterior) == [5]
    assert ones(lambda **given: given.get("beds", 0), posterior) == [5]
    assert ones(lambda stay: stay, posterior) == [4]
    with pytest.raises(ps.PplSimError, match="any of hospital::ward::rate, theatre::rate"):
        simulate(lambda rate=0: rate, posterior)
    assert ones(lambda rate=0: rate, posterior, names={"rate": "theatre::rate"}) == [2]


def test_a_setting_goes_by_the_arguments_name_or_the_variables():
    scenarios = {"a": {}, "b": {"effect": 7}, "c": {"1|g": 8}}
    options = {"scenarios": scenarios, "names": {"effect": "1|g"}}
    assert ones(lambda effect: effect, draws_of("1|g", "effect"), **options) == [1, 7, 8]
    options["scenarios"] = {"both": {"effect": 7, "1|g": 8}}
    with pytest.raises(ps.PplSimError, match="are both for"):
        simulate(lambda effect: effect, draws_of("1|g"), **options)


def test_names_can_swap_variables_and_rename_them_for_kwargs():
    assert ones(lambda a, b: 10 * a + b, draws_of("a", "b"), names={"a": "b", "b": "a"}) == [21]
    found = first_call(lambda see: lambda **rest: see(rest), names={"speed": "rate"})
    assert sorted(found) == ["servers", "shares", "speed"]


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        ({"speed": "rat"}, "Did you mean 'rate'"),
        ({"rate": "speed"}, "The argument comes first"),
        ({"sped": "rate"}, "not an argument.*Did you mean 'speed'"),
        ({"rng": "rate"}, "meaning of its own"),
        (["speed"], "names must map"),
    ],
)
def test_names_that_cannot_be_followed_are_refused(names, cause):
    with pytest.raises(ps.PplSimError, match=cause):
        simulate(lambda rng, speed=1: 0, names=names)


def test_names_are_remembered_by_replay_and_by_a_checkpoint(tmp_path):
    def simulator(x=0):
        return x

    options = {"posterior": draws_of("a", "b"), "checkpoint": tmp_path / "runs"}
    assert ps.replay(simulate(simulator, names={"x": "b"}, **options), simulator, 0) == 2
    simulate(simulator, names={"x": "b"}, **options)
    for names in {"x": "a"}, None:
        with pytest.raises(ps.PplSimError, match="arguments are bound to"):
            quietly(simulate, simulator, names=names, **options)


def test_the_printed_result_says_what_was_bound(tmp_path):
    def simulator(rate, rng, stock=22, growth=1.0):
        return rng.poisson(rate * growth) - stock

    posterior = rates().rename(columns={"rate": "shop::rate"})
    runs = simulate(simulator, posterior, scenarios={"now": {}, "later": {"growth": 1.1}})
    quietly(ps.analyze, runs).save(tmp_path / "result.nc")
    assert (
        "Arguments bound: rate (shop::rate) to the draws; growth to settings. Defaults kept: "
        "stock=22, growth=1.0 (in now)."
    ) in " ".join(str(ps.load(tmp_path / "result.nc")).split())


def in_a_closure(a, **rest):
    return sum(rest["b"] for _ in range(2))


def in_a_loop(a, **rest):
    total = 0
    for name in "bc":
        total += rest[name]
    return total


def through_locals(a, **rest):
    return locals()["rest"]["b"]


class Reader:
    def __call__(self, *, a, **rest):
        return rest.pop("c")


def decorated(function):
    @functools.wraps(function)
    def wrapper(**given):
        return function(**given) + given["c"]

    return wrapper


@pytest.mark.parametrize(
    ("simulator", "read"),
    [
        (lambda a, **rest: a, "a"),
        (lambda **rest: rest["b"] + rest.get("c", np.pi) + rest.get("other", 0), "bc"),
        (lambda **rest: rest.get("a") if "b" in rest else 0, "ab"),
        (in_a_closure, "ab"),
        (Reader(), "ac"),
        (functools.partial(Reader().__call__), "ac"),
        (ps.batched(lambda **rest: rest["c"]), "c"),
        (in_a_loop, "abc"),
        (through_locals, "abc"),
        (lambda **rest: rest.get("B".lower(), 0), "abc"),
        (lambda **rest: sum(rest.values()), "abc"),
        (lambda **rest: Reader()(**rest), "abc"),
        (decorated(lambda a, **rest: a), "abc"),
    ],
)
def test_only_what_kwargs_may_be_read_for_counts_as_a_parameter(simulator, read):
    assert Record(simulate(simulator, draws_of(*"abc"))).simulate.parameters == list(read)


def test_a_variable_that_is_not_read_is_no_contributor():
    a, b, noise = np.random.default_rng(0).normal(size=(3, 1000))
    posterior = pd.DataFrame({"a": 2 * a, "1|b": b, "echo": 2 * a + b + noise / 10})
    result = ps.analyze(simulate(lambda a, rng, **p: rng.normal(a + p["1|b"]), posterior))
    shares = result.contributions().set_index("input")
    assert list(shares.index) == ["a", "1|b", "interactions"]
    row = shares.loc["a"]
    assert abs(row.share - 0.8) < Z * (row.upper - row.lower) / 3.2  # an 89% interval's width
    result = ps.analyze(simulate(lambda rng, **p: rng.normal(dict(p)["a"]), posterior))
    assert "one that it never reads" in " ".join(str(result).split())


def test_help_tools_can_read_the_signature_of_command():
    assert list(inspect.signature(ps.Command).parameters) == ["arguments"]


def test_defaults_in_the_place_of_the_whole_posterior_fail_a_check():
    with pytest.warns(ps.PplSimWarning, match="takes nothing.*'load'.*'rate'"):
        simulate(lambda load=1.0: load)
    simulate(lambda rate, load=1.0: load)


def test_numbered_variables_are_not_offered_one_by_one_for_an_array():
    with pytest.warns(ps.PplSimWarning, match=r"its elements.*theta\[1\]"):
        simulate(lambda theta=(0, 0): theta[1], draws_of("theta_1", "theta_2"))


def test_a_setting_that_kwargs_never_looks_up_fails_a_check():
    def simulator(rate, **options):
        return rate * options.get("days", 1)

    simulate(simulator, scenarios={"a": {"days": 7, "rate": 1}})
    with pytest.warns(ps.PplSimWarning, match="'dyas' in scenario 'b' has no effect"):
        simulate(simulator, scenarios={"a": {}, "b": {"dyas": 7}})
