"""What version 0.1.0 gave for a fixed seed, and the interface that it offered.

Never regenerate a fixture: add one. They hold simulated data.
"""

import argparse
import inspect
import json
import random
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import ppl_sim as ps
from ppl_sim.cli import main
from tests.helpers import normal_runs, quietly

FIXTURES = Path(__file__).with_name("fixtures")
VALUES = json.loads((FIXTURES / "released-1-values.json").read_text("utf-8"))
INTERFACE = json.loads((FIXTURES / "released-1-interface.json").read_text("utf-8"))

SEED = 2001
RTOL = 1e-10  # exp and log may differ in their last bits from one machine to another
DRAWS = pd.DataFrame({"a": [1.5, 2.25, 3.0], "p": [0.25, 0.5, 0.625]})


# Seeded values. Each case returns a mapping from names to arrays.


def simulate(simulator, posterior=DRAWS, **options):
    options = {"replications": 2, "cores": 1, "random_seed": SEED, **options}
    return ps.simulate(posterior, simulator, progressbar=False, **options)


def variables(group):
    return {name: variable.values for name, variable in group.data_vars.items()}


def runs(simulator, posterior=DRAWS, **options):
    return variables(simulate(simulator, posterior, **options)["simulation"])


def own_generator(a, rng):
    return {"uniform": rng.random(), "normal": rng.normal(a), "child": rng.spawn(1)[0].random()}


def global_generators():
    return {"random": random.random(), "numpy": np.random.random()}


def shares(p):
    return pm.math.stack([p / 2, p / 2, 1 - p])


# The arguments of each likelihood, and one observation. The last two are drawn through the graph.
LIKELIHOODS = {
    "Bernoulli": (lambda a, p: {"p": p}, 1),
    "Beta": (lambda a, p: {"alpha": a, "beta": p}, 0.5),
    "Binomial": (lambda a, p: {"n": 20, "p": p}, 1),
    "Categorical": (lambda a, p: {"p": shares(p)}, 1),
    "Exponential": (lambda a, p: {"lam": a}, 1.0),
    "Gamma": (lambda a, p: {"alpha": a, "beta": p}, 1.0),
    "Geometric": (lambda a, p: {"p": p}, 1),
    "LogNormal": (lambda a, p: {"mu": a, "sigma": p}, 1.0),
    "Multinomial": (lambda a, p: {"n": 20, "p": shares(p)}, [5, 5, 10]),
    "NegativeBinomial": (lambda a, p: {"n": a, "p": p}, 1),
    "Normal": (lambda a, p: {"mu": a, "sigma": p}, 1.0),
    "Poisson": (lambda a, p: {"mu": a}, 1),
    "Triangular": (lambda a, p: {"lower": 0, "c": p, "upper": 1 + a}, 0.5),
    "Uniform": (lambda a, p: {"lower": -p, "upper": a}, 0.0),
    "Weibull": (lambda a, p: {"alpha": a, "beta": p}, 1.0),
    "StudentT": (lambda a, p: {"nu": 4, "mu": a, "sigma": p}, 1.0),
    "Laplace": (lambda a, p: {"mu": a, "b": p}, 1.0),
}


def observing(**families):
    with pm.Model() as model:
        a, p = pm.Gamma("a", 2, 1), pm.Beta("p", 2, 2)
        for name, family in families.items():
            arguments, value = LIKELIHOODS[family]
            getattr(pm, family)(name, **arguments(a, p), observed=[value] * 5)
    return model


def checksum(values):
    """A sum that changes with the order of its terms."""
    values = np.ravel(values)
    return values @ np.arange(1, values.size + 1)


def reader(x):
    """Blocks start at 64 variates and double up to 4096. Each kind of call crosses an edge."""
    return {
        "first": checksum(x()),
        "singly": checksum([x() for _ in range(70)]),
        "sized": checksum(x(200)),
        "shaped": checksum(x((3, 4000))),
        "next": checksum(x()),
    }


def stream(family):
    return runs(reader, model=observing(x=family))


def two_streams():
    def simulator(x, z, rng, skip):
        x(skip)
        return {"x": x(), "z": z(), "rng": rng.random()}

    scenarios = {"none": {"skip": 0}, "many": {"skip": 100}}
    return runs(simulator, model=observing(x="Normal", z="Normal"), scenarios=scenarios)


def labelled_stream():
    model = ps.input_model("x", [2.5, 10.0, 2.5, 4.0], "empirical")
    return runs(reader, ps.fit(model, draws=4, random_seed=SEED), model=model)


def batched():
    def simulator(a, rng, seed):
        return {"normal": rng.normal(a), "seed": seed}

    return runs(ps.batched(simulator, size=2))


def batched_stream(family):
    def simulator(x):
        return {"first": x(), "sized": x(200) @ np.arange(1, 201), "next": x()}

    return runs(ps.batched(simulator, size=2), model=observing(x=family))


def forecasts():
    scenarios = {
        "fixed": {"growth": 1.0},
        "frozen": {"growth": stats.norm(1.1, 0.05)},
        "random variable": {"growth": stats.Normal(mu=1.2, sigma=0.1)},
        "pymc": {"growth": pm.LogNormal.dist(0, 0.1)},
        "two": {"growth": stats.gamma(4), "shift": stats.poisson(30)},
    }
    return runs(lambda growth, shift=0: {"growth": growth, "shift": shift}, scenarios=scenarios)


def chosen(posterior, draws):
    parameters = simulate(lambda a: a, posterior, draws=draws, replications=1)["parameters"]
    return {name: parameters[name].values for name in ("posterior_chain", "posterior_draw")}


def chosen_from_chains(draws):
    return chosen(xr.Dataset({"a": (("chain", "draw"), np.arange(33.0).reshape(3, 11))}), draws)


def chosen_from_an_exact_fit():
    return chosen(ps.fit(conjugate_model(), draws=40, random_seed=SEED), 10)


def conjugate_model():
    """Every likelihood that has a closed form, and a variable without data."""
    times = [1.5, 0.25, 2.0, 4.5, 0.75]
    with pm.Model() as model:
        pm.Exponential("gaps", pm.Gamma("a", 2, 1), observed=times)
        pm.Gamma("repairs", 3, pm.Gamma("speed", 2, 1), observed=times)
        pm.Poisson("calls", pm.Gamma("rate", 1, 0.1), observed=[9, 12, 10])
        pm.Bernoulli("shows", pm.Beta("chance", 1, 1), observed=[1, 0, 1, 1])
        pm.Binomial("faults", 10, pm.Beta("risk", 1, 2), observed=[1, 3, 2])
        pm.Categorical("kinds", pm.Dirichlet("mix", np.ones(3)), observed=[0, 2, 2, 1])
        pm.Multinomial("sizes", 6, pm.Dirichlet("split", np.ones(3)), observed=[3, 1, 2])
        pm.Normal("errors", pm.Normal("bias", 0, 10), 2, observed=times)
        pm.LogNormal("lives", pm.Normal("level", 0, 10), 1, observed=times)
        pm.Uniform("guess", 2, 5)
    return model


def exact_fit(model):
    tree = quietly(ps.fit, model, method="exact", draws=6, chains=2, random_seed=SEED)
    return variables(tree["posterior"])


def exact_input_models():
    data = {
        "exponential": [1.5, 0.25, 2.0, 4.5, 0.75],
        "normal": [1.5, 0.25, 2.0, 4.5, 0.75],
        "poisson": [9, 12, 10],
        "bernoulli": [1, 0, 1, 1],
        "categorical": ["x", "y", "y"],
    }
    return exact_fit([ps.input_model(family, x, family) for family, x in data.items()])


def whole_study():
    """The fit, the choice of draws and the runs, all from one seed."""
    model = ps.input_model("calls", [9, 12, 10], "poisson")
    options = {"draws": 6, "replications": 2, "cores": 1, "progressbar": False}
    result = quietly(
        ps.run, model, lambda calls, rng: calls() + rng.random(), random_seed=SEED, **options
    )
    return variables(result.tree["parameters"]) | variables(result.tree["simulation"])


CASES = {
    "rng": partial(runs, own_generator),
    "seed": partial(runs, lambda seed: seed, replications=5),
    "global generators": partial(runs, global_generators),
    **{f"{family} stream": partial(stream, family) for family in LIKELIHOODS},
    "two streams": two_streams,
    "labelled stream": labelled_stream,
    "batched": batched,
    "batched global generators": partial(
        runs, ps.batched(lambda a: np.random.normal(a) + random.random(), size=2)
    ),
    **{
        f"batched {family} stream": partial(batched_stream, family)
        for family in ("Gamma", "Categorical", "StudentT")
    },
    "forecasts": forecasts,
    "some draws of three chains": partial(chosen_from_chains, 14),
    "all draws of three chains": partial(chosen_from_chains, 33),
    "some draws of an exact fit": chosen_from_an_exact_fit,
    "exact fit": lambda: exact_fit(conjugate_model()),
    "exact fit of input models": exact_input_models,
    "whole study": whole_study,
}


@pytest.mark.parametrize("case", VALUES)
def test_a_seed_gives_the_released_values(case):
    found = CASES[case]()
    for name, values in VALUES[case].items():
        assert found[name].shape == np.shape(values), name
        np.testing.assert_allclose(found[name], values, rtol=RTOL, err_msg=name)


STUDY = """
import numpy as np
import pymc as pm
from scipy import stats

with pm.Model(coords={"size": ["small", "large"]}) as model:
    pm.Poisson("calls", pm.Gamma("rate", 1, 0.1), observed=[9, 12, 10])
    pm.Multinomial("sizes", 6, pm.Dirichlet("split", np.ones(2), dims="size"), observed=[4, 2])

scenarios = {"now": {}, "next year": {"crew": 3, "growth": stats.norm(1.1, 0.05)}}
simulator = lambda rate, crew=2, growth=1.0: growth * rate / crew
"""


def test_a_seed_gives_the_released_table_of_draws(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)  # so that what the command adds to the path is undone
    study, table = tmp_path / "released-study.py", tmp_path / "design.csv"
    study.write_text(STUDY, "utf-8")
    flags = ["--draws", "5", "--replications", "2", "--seed", str(SEED), "--out", str(table)]
    assert main(["draws", str(study), *flags]) == 0
    found, stored = pd.read_csv(table), pd.read_csv(FIXTURES / "released-1-draws.csv")
    pd.testing.assert_frame_equal(found, stored, rtol=RTOL, atol=0)


# The interface. It may grow, but whatever worked must go on working.

REQUIRED = "required"
POSITIONAL = "POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD"


def parameters_of(function):
    """Each parameter's kind and default, in order."""
    return {
        name: [x.kind.name, REQUIRED if x.default is x.empty else repr(x.default)]
        for name, x in inspect.signature(function).parameters.items()
    }


def describe(name):
    """An error's bases, the word "property", or the parameters of anything else."""
    value = ps
    for part in name.split("."):
        value = getattr(value, part)
    if isinstance(value, type) and issubclass(value, BaseException):
        return [base.__name__ for base in value.__mro__]
    if isinstance(value, type):  # Command.__signature__ is for its instances
        return parameters_of(partial(value.__init__, None))
    return parameters_of(value) if callable(value) else "property"


def breaks(old, new):
    """The ways in which a call that suited the old parameters could fail or differ with the new."""
    found = []
    for name, (kind, default) in old.items():
        if name not in new:
            found.append(f"{name} is gone")
            continue
        new_kind, new_default = new[name]
        if new_kind != kind and (new_kind != "POSITIONAL_OR_KEYWORD" or kind.startswith("VAR")):
            found.append(f"{name} is now {new_kind}")
        if default != REQUIRED and new_default not in (default, "None"):
            found.append(f"{name} was {default} by default, and is now {new_default}")
    for name, (kind, default) in new.items():
        if name not in old and default == REQUIRED and not kind.startswith("VAR"):
            found.append(f"{name} is new and required")
    before, after = ([n for n, (kind, _) in x.items() if kind in POSITIONAL] for x in (old, new))
    if after[: len(before)] != before:
        found.append(f"the positional arguments were {before}, and are now {after}")
    return found


@pytest.mark.parametrize(
    ("changed", "allowed"),
    [
        (lambda a, b=1, *, c=5: 0, True),
        (lambda a, b=1, d=0, *, e=0, c=5, **more: 0, True),
        (lambda a=0, b=1, c=None: 0, True),
        (lambda a, b=1: 0, False),
        (lambda a, b=1, *, renamed=5: 0, False),
        (lambda b=1, a=0, *, c=5: 0, False),
        (lambda a, d=0, b=1, *, c=5: 0, False),
        (lambda a, *, b=1, c=5: 0, False),
        (lambda a, /, b=1, *, c=5: 0, False),
        (lambda a, b, *, c=5: 0, False),
        (lambda a, b=1, *, c=5, d: 0, False),
        (lambda a, b=1, *, c=6: 0, False),
    ],
)
def test_only_additions_count_as_compatible(changed, allowed):
    old = parameters_of(lambda a, b=1, *, c=5: 0)
    assert (breaks(old, parameters_of(changed)) == []) == allowed


@pytest.mark.parametrize("name", INTERFACE["names"])
def test_a_released_name_takes_the_same_calls(name):
    assert name.partition(".")[0] in ps.__all__
    old, new = INTERFACE["names"][name], describe(name)
    assert type(new) is type(old)
    if isinstance(old, dict):
        assert breaks(old, new) == []
    elif isinstance(old, list):
        assert set(old) <= set(new)


def returned():
    """The tables that the package returns, and the objects that it returns with no public class."""
    result = ps.load(FIXTURES / "result-1.nc")
    output = "hours/día"
    scores = ps.evaluate(
        ps.input_model("orders", [3, 7, 4, 6, 5], "poisson"),
        lambda orders: orders(),
        true_performance=lambda orders_mean: orders_mean,
        experiments=3,
        draws=20,
        cores=1,
        random_seed=SEED,
        progressbar=False,
    )
    tables = {
        "summary": result.summary(),
        "checks": result.checks,
        "failures": result.failures,
        "quantile": result.quantile(0.5),
        "probability": result.probability(output, above=1),
        "compare": result.compare(output, best="min"),
        "contributions": result.contributions(output=output),
        "data_value": result.data_value(10, output=output),
        "data_needed": result.data_needed(1, output=output),
        "data_budget": result.data_budget(10, output=output),
        "model_weights": result.model_weights(),
        "evaluate": scores,
    }
    objects = {
        "Result": result,
        "plan": ps.analyze(normal_runs(100), random_seed=SEED).plan(1000, target="mean"),
        "anova": ps.anova([[1, 3], [4, 6], [7, 9]]),
    }
    return tables, objects


def test_what_is_returned_keeps_its_columns_and_attributes():
    tables, objects = quietly(returned)
    for name, columns in INTERFACE["columns"].items():
        assert list(tables[name].columns[: len(columns)]) == columns, name
    for name, keys in INTERFACE["attrs"].items():
        assert set(keys) <= set(tables[name].attrs), name
    for name, attributes in INTERFACE["attributes"].items():
        assert [x for x in attributes if not hasattr(objects[name], x)] == [], name


def command_parsers():
    """The program's parser and each command's, caught as ``main`` goes to use them."""
    stop = {"autospec": True, "side_effect": SystemExit}
    with (
        mock.patch.object(argparse.ArgumentParser, "parse_known_args", **stop) as parse,
        pytest.raises(SystemExit),
    ):
        main([])
    parser = parse.call_args.args[0]
    (commands,) = (x.choices for x in parser._actions if x.nargs == argparse.PARSER)
    return {"ppl-sim": parser} | {f"ppl-sim {name}": x for name, x in commands.items()}


def arguments_of(parser):
    """As a function's parameters; and for each flag, how many values it takes and their choices."""
    parameters, flags = {}, {}
    for index, action in enumerate(x for x in parser._actions if not x.option_strings):
        default = REQUIRED if action.required else str(action.default)
        parameters[f"argument {index + 1}"] = ["POSITIONAL_ONLY", default]
    for action in parser._actions:
        for flag in action.option_strings:
            default = REQUIRED if action.required else str(action.default)
            parameters[flag] = ["KEYWORD_ONLY", default]
            flags[flag] = [1 if action.nargs is None else action.nargs, action.choices]
    return {"parameters": parameters, "flags": flags}


@pytest.mark.parametrize("command", INTERFACE["commands"])
def test_a_released_command_takes_the_same_flags(command):
    old, new = INTERFACE["commands"][command], arguments_of(command_parsers()[command])
    assert breaks(old["parameters"], new["parameters"]) == []
    for flag, (count, choices) in old["flags"].items():
        new_count, new_choices = new["flags"][flag]
        assert new_count == count, flag
        assert new_choices is None or (choices and set(choices) <= set(new_choices)), flag
