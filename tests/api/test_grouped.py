"""Variance components of long tables, against dense linear algebra and published values."""

import json

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import ppl_sim as ps
from ppl_sim.cli import main
from ppl_sim.estimators.grouping import Factor
from ppl_sim.estimators.marginal import Marginal
from tests.helpers import assert_follows, assert_mean, normal_runs, quietly

NESTED = ["batch", "batch:cask"]
LAYOUTS = [["batch"], NESTED, ["batch", "cask"], ["cask", "batch:cask", "batch"]]


def simulated(seed=0, kept=1.0, batches=10):
    rng, row = np.random.default_rng(seed), np.arange(6 * batches)
    y = rng.normal(60, 2, batches)[row // 6] + rng.normal(0, 3, 3 * batches)[row // 2]
    table = pd.DataFrame({"batch": row // 6, "cask": np.array(list("abc"))[row // 2 % 3]})
    return table.assign(y=rng.normal(y, 0.8))[rng.random(len(row)) < kept]


def indicators(table, groups):
    return [pd.get_dummies(table.groupby(x.split(":")).ngroup()).to_numpy(float) for x in groups]


@pytest.mark.parametrize(
    ("name", "output", "groups", "expected"),
    [
        ("pastes", "strength", NESTED, [1.65731, 8.43367, 0.678]),
        ("penicillin", "diameter", ["plate", "sample"], [0.716908, 3.730918, 0.302415]),
        ("dyestuff", "yield", "batch", [1764.05, 2451.25]),
    ],
)
def test_published_estimates(name, output, groups, expected, public_data):
    found = ps.anova(ps.read_table(public_data / f"{name}.csv"), output=output, groups=groups)
    np.testing.assert_allclose(found.table.variance, expected, rtol=3e-6)


def test_a_balanced_nested_table_is_the_textbook_s():
    table = simulated()
    y, found = (
        table.y.to_numpy().reshape(10, 3, 2),
        ps.anova(table, output="y", groups=NESTED).table,
    )
    squares = [
        6 * y.mean(axis=(1, 2)).var(ddof=1),
        2 * y.mean(axis=2).var(axis=1, ddof=1).mean(),
        y.var(axis=2, ddof=1).mean(),
    ]
    assert found.columns.tolist() == ["source", "df", "sum_sq", "mean_sq", "F", "p", "variance"]
    assert found.source.tolist() == [*NESTED, "residual"]
    assert found.df.tolist() == [9, 20, 30]
    np.testing.assert_allclose(found.mean_sq, squares)
    np.testing.assert_allclose(found.variance, [*(-np.diff(squares) / [6, 2]), squares[2]])
    np.testing.assert_allclose(
        found.p[:2], stats.f.sf(np.divide(squares[:2], squares[1:]), [9, 20], [20, 30])
    )


@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.sampled_from(LAYOUTS))
def test_unbalanced_estimates_are_unbiased(seed, groups):
    """An estimate is quadratic in y, so its expectation is a sum over a covariance's factors."""
    table = simulated(seed, kept=0.8, batches=4)
    columns = [*indicators(table, groups), np.eye(len(table))]
    for index, own in enumerate(columns):
        each = [
            ps.anova(table.assign(y=y), output="y", groups=groups).table.variance for y in own.T
        ]
        np.testing.assert_allclose(np.sum(each, axis=0), np.eye(len(columns))[index], atol=1e-9)


def test_order_units_and_labels_do_not_matter():
    table, groups = simulated(kept=0.7), LAYOUTS[3]
    expected = ps.anova(table, output="y", groups=groups).table.set_index("source").variance
    other = table.sample(frac=1, random_state=0).assign(y=1e6 + 1e-3 * table.y)
    other["batch"] = pd.Categorical(other.batch.astype(str), list(map(str, range(20))))
    found = ps.anova(other, output="y", groups=groups[::-1]).table.set_index("source").variance
    np.testing.assert_allclose(found[expected.index], 1e-6 * expected, rtol=1e-4)


@pytest.mark.parametrize("groups", LAYOUTS)
def test_the_integrated_likelihood_and_the_effects_are_those_of_the_dense_model(groups):
    table, rng = simulated(kept=0.7), np.random.default_rng(0)
    y, zs = table.y.to_numpy(), indicators(table, groups)
    marginal = Marginal([Factor(z.argmax(axis=1)) for z in zs])
    moments, differences = marginal.moments(y), []
    for variances in rng.lognormal(0, 1.5, (3, len(zs) + 1)):
        v = variances[-1] * np.eye(len(y)) + sum(
            s * z @ z.T for s, z in zip(variances, zs, strict=False)
        )
        weights = np.linalg.solve(v, np.ones(len(y)))
        mean = weights @ y / weights.sum()
        dense = stats.multivariate_normal(cov=v).logpdf(y - mean) - np.log(weights.sum()) / 2
        differences.append(marginal.log_likelihood(moments, variances) - dense)
    assert np.ptp(differences) < 1e-7
    means, effects = zip(
        *(marginal.effects(moments, variances, rng) for _ in range(1000)), strict=True
    )
    assert_follows(means, stats.norm(mean, weights.sum() ** -0.5).cdf)
    p = np.linalg.inv(v) - np.outer(weights, weights) / weights.sum()
    for index, (s, z) in enumerate(zip(variances, zs, strict=False)):
        exact = stats.norm(s * z[:, 0] @ p @ y, np.sqrt(s - s * s * z[:, 0] @ p @ z[:, 0]))
        assert_follows([x[index][0] for x in effects], exact.cdf)


@pytest.fixture(scope="module")
def nested():
    priors = {"batch": pm.HalfNormal.dist(1.5)}
    options = {"priors": priors, "effects": True, "random_seed": 0}
    return ps.random_effects(simulated(), output="y", groups=NESTED, **options)


def test_the_posterior_agrees_with_quadrature(nested):
    table = simulated()
    rows, grid = ps.anova(table, output="y", groups=NESTED).table, np.geomspace(0.002, 20, 150)
    a, b, c = np.meshgrid(grid, grid, grid, indexing="ij", sparse=True)
    expected = [6 * a**2 + 2 * b**2 + c**2, 2 * b**2 + c**2, c**2]
    logs = sum(
        -(df * np.log(e) + ss / e) / 2
        for df, ss, e in zip(rows.df, rows.sum_sq, expected, strict=True)
    )
    default = stats.t(3, scale=2.5 * table.y.std()).logpdf
    logs = logs + stats.norm(0, 1.5).logpdf(a) + default(b) + default(c) + np.log(a * b * c)
    for name, sd in zip([*NESTED, "residual"], (a, b, c), strict=True):
        draws = nested["posterior"]["sd"].sel(component=name)
        assert_mean(draws, np.sum(special.softmax(logs) * sd), size=az.ess(draws.values))
    assert not nested["sample_stats"]["diverging"].any()
    np.testing.assert_allclose(nested["posterior"]["share"].sum("component"), 1)


def test_effects_and_predictions_follow_the_data(nested):
    posterior, table = nested["posterior"], simulated()
    cask = posterior["batch:cask_effect"].sel({"batch:cask": "3:b"})
    level = posterior["grand_mean"] + posterior["batch_effect"].sel(batch="3") + cask
    assert level.mean() == pytest.approx(
        table.query("batch == 3 and cask == 'b'").y.mean(), abs=0.3
    )
    assert (
        np.corrcoef(nested["posterior_predictive"]["y"].mean(["chain", "draw"]), table.y)[0, 1]
        > 0.95
    )
    assert az.plot_ppc_dist(nested, backend="none").viz
    assert len(ps.plot_variance(nested, backend="matplotlib").viz["figure"].item().axes) == 6


def test_one_factor_is_the_model_of_an_array():
    y = normal_runs(8, 4)
    table = pd.DataFrame({"draw": np.arange(32) // 4, "y": y.ravel()})
    long = ps.random_effects(table, output="y", groups="draw", effects=True, random_seed=0)
    wide = ps.random_effects(y, effects=True, random_seed=0)["posterior"].to_dataset()
    found = long["posterior"]["variance"].sel(component="draw")
    np.testing.assert_allclose(found, wide["parametric_variance"])
    assert wide["draw_effect"].sizes == {"chain": 4, "draw": 1000, "draw_level": 8}
    share = wide["parametric_variance"] / (
        wide["parametric_variance"] + wide["stochastic_variance"] / 4
    )
    assert_mean(wide["draw_effect"][..., 0] - share * (y[0].mean() - wide["grand_mean"]), 0)
    assert ps.anova(y).table.equals(ps.anova(table, output="y", groups="draw").table)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda t: t.y + 40 * (t.index == 7), "outliers"),
        (lambda t: (1 + t.batch) * (t.y - 40), "level"),
        (lambda t: t.y + 60 * (t.batch == 3), "effects of batch"),
        (lambda t: t.y, None),
    ],
)
def test_the_predictive_checks_name_what_is_wrong(change, cause):
    table = simulated(batches=100).iloc[::2].reset_index(drop=True)
    tree = quietly(
        ps.random_effects, table.assign(y=change), output="y", groups="batch", random_seed=0
    )
    failed = tree["checks"].to_dataset().to_dataframe().query("not passed").cause.tolist()
    assert cause in failed if cause else not failed


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"groups": "bach"}, "batch"),
        ({"groups": None}, "at least one of groups"),
        ({"groups": "batch/cask"}, "no formula"),
        ({"groups": "(y|batch)"}, "Bambi"),
        ({"groups": ["batch", "batch"]}, "same way"),
        ({"groups": "row"}, "one measurement"),
        ({"groups": "site"}, "1 level"),
        ({"groups": "gaps"}, "is empty in 1 row"),
        ({"output": "cask"}, "not a number"),
        ({"priors": {"cask": pm.HalfNormal.dist(1)}}, "no component"),
        ({"priors": {"batch": pm.Normal.dist(5)}}, "allows negative"),
        ({"priors": {"batch": pm.Poisson.dist(5)}}, "continuous"),
        ({"priors": {"batch": stats.expon()}}, "no PyMC"),
        ({"priors": {"batch": pm.HalfNormal.dist(pm.Exponential.dist(1))}}, "random parameter"),
        ({"groups": NESTED, "sampler": "gibbs"}, "one group"),
    ],
)
def test_what_cannot_be_fitted(options, said):
    table = simulated().assign(row=range(60), site="x", gaps=["", *"ab" * 29, "a"])
    with pytest.raises(ps.PplSimError, match=said):
        ps.random_effects(table, **{"output": "y", "groups": "batch", **options})


def test_empty_measurements_and_odd_spellings_are_reported():
    table = simulated().assign(y=lambda t: t.y.mask(t.index == 4))
    with pytest.warns(ps.PplSimWarning, match="empty in 1 row"):
        assert ps.anova(table, output="y", groups="batch").table.df.sum() == 58
    with pytest.warns(ps.PplSimWarning, match="only in case"):
        ps.anova(simulated().replace({"cask": {"b": "A "}}), output="y", groups="cask")


@pytest.mark.parametrize("function", [ps.anova, ps.random_effects, ps.analyze])
@pytest.mark.parametrize(
    "form", ["named", "array", "shuffled", "counts", "values", "row numbers", "a gap"]
)
def test_a_long_table_is_never_read_as_draws_by_replications(function, form):
    table = simulated()[["batch", "y"]]
    given = {
        "named": table,
        "array": table.to_numpy(),
        "a gap": np.vstack([table.to_numpy(), [np.nan, np.nan]]),
        "shuffled": table.sample(frac=0.7, random_state=0).to_numpy(),
        "counts": np.column_stack([table.batch, np.random.default_rng(0).poisson(4, 60)]),
        "values": table.assign(batch=np.sqrt(table.batch + 0.5))
        .sample(frac=1, random_state=0)
        .to_numpy(),
        "row numbers": np.column_stack([np.arange(50), normal_runs(50)]),
    }[form]
    with pytest.raises(ps.PplSimError, match="name its columns"):
        function(given)
    if form == "array":
        assert ps.anova(xr.DataArray(given, dims=("draw", "replication"))).table.df[0] == 59


def test_arrays_of_counts_are_not_taken_for_long_tables():
    rng = np.random.default_rng(0)
    for _ in range(300):
        rate = np.sort(rng.gamma(2, rng.choice([0.3, 2, 10]), (rng.integers(6, 40), 1)), axis=0)
        y = rng.poisson(rate, (len(rate), rng.integers(2, 5)))
        y = y[np.argsort(y[:, 0])] if rng.random() < 0.5 else y
        assert ps.anova(y).grand_mean == pytest.approx(y.mean())


def test_the_command_speaks_of_the_table_s_own_groups(tmp_path, capsys):
    table = simulated().rename(columns={"y": "Strength"})
    table.to_csv(path := tmp_path / "t.csv", index=False, sep=";", decimal=",")
    flags = ["components", str(path), "--output", "strength", "--group", "batch", "--seed", "0"]
    assert main([*flags, "--out", str(tmp_path / "out")]) == 0
    said, page = (
        " ".join(capsys.readouterr().out.split()),
        (tmp_path / "out/report.html").read_text(),
    )
    for text in said, page:
        assert "from one batch to another" in text
        assert not any(
            word in text for word in ("draws x", "more data", "parametric", "replication")
        )
    assert main([*flags, "--json"]) == 0
    found = pd.DataFrame(json.loads(capsys.readouterr().out)).set_index(["component", "quantity"])
    tree = az.from_netcdf(tmp_path / "out/components.nc")
    assert found.estimate["batch", "sd"] == tree["posterior"]["sd"].sel(component="batch").median()
    tree.close()


@pytest.mark.parametrize(
    "flags",
    [
        ["analyze", "t.csv", "--draw", "batch", "--draw", "cask"],
        ["run", "s.py", "--seed", "1", "--seed=2"],
        ["components", "t.csv", "--group", "a", "--output", "x", "--output", "y"],
    ],
)
def test_a_repeated_flag_is_an_error(flags, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(flags)
    assert "given twice" in capsys.readouterr().err
