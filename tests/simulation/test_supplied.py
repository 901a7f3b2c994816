"""Posteriors from elsewhere. All draws are simulated."""

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import ppl_sim as ps
from ppl_sim.simulation.supplied import posterior_tree
from tests.helpers import assert_estimates, outputs, quietly, simulate, verdict

RNG = np.random.default_rng(0)
MU = RNG.normal(size=(4, 300))
STUCK = MU + np.array([[0], [0], [0], [3]])
CHAIN, DRAW = np.indices(MU.shape).reshape(2, -1)
WHOLE = xr.Dataset(
    {
        "mu": (("chain", "draw"), MU[:2, :10]),
        "open": (("chain", "draw", "ward"), RNG.integers(2, size=(2, 10, 3))),
        "rate": (("chain", "draw", "ward", "dose"), RNG.normal(size=(2, 10, 3, 2))),
        "effect": (("chain", "draw", "dose"), RNG.normal(size=(2, 10, 2))),
    },
    {"chain": [0, 1], "draw": range(10), "ward": ["west", "east", "north"], "dose": [2.5, 0.5]},
)


def study(posterior, simulator=lambda mu, rng: rng.normal(mu), draws=100):
    return ps.analyze(simulate(simulator, posterior, draws=draws, replications=2))


def shuffled(table):
    return table.sample(frac=1, random_state=0)


def draws_of(posterior):
    return posterior_tree(posterior)["posterior"].to_dataset()


@pytest.mark.parametrize(
    ("numbering", "index"),
    [
        ({"chain": CHAIN, "draw": DRAW}, []),
        ({"chain": CHAIN, "draw": DRAW}, ["chain", "draw"]),
        ({".chain": CHAIN + 1, ".iteration": DRAW + 1, ".draw": np.arange(1200) + 1}, []),
        ({"chain__": CHAIN + 1.0, "iter__": DRAW + 1.0, "draw__": np.arange(1200.0)}, []),
        ({"Chain no.": CHAIN, "DRAW": DRAW, "Unnamed: 0": np.arange(1200)}, []),
        ({"Chain": np.array(list("abcd"))[CHAIN], "Iteration": 5 * DRAW}, []),
    ],
)
def test_a_tables_chains_are_checked_as_a_trees(numbering, index):
    table = shuffled(pd.DataFrame({**numbering, "mu": STUCK.ravel(), "divergent__": DRAW == 7}))
    result = quietly(study, table.set_index(index) if index else table)
    np.testing.assert_array_equal(result.tree["posterior"]["mu"], STUCK)
    assert list(result.tree["parameters"].data_vars) == ["mu"]
    assert verdict(result, "rhat").value == pytest.approx(az.rhat(STUCK))
    assert verdict(result, "divergences").value == 4
    assert not any(verdict(result, x).passed for x in ("rhat", "ess", "divergences"))


def test_marking_chains_does_not_change_which_draws_are_run():
    table = pd.DataFrame({"mu": MU.ravel()})
    plain, marked = (
        simulate(lambda mu, rng: rng.normal(mu), x, draws=50)
        for x in (table, table.assign(chain=CHAIN, draw=DRAW))
    )
    np.testing.assert_array_equal(marked["simulation"]["y"], plain["simulation"]["y"])
    chosen = marked["parameters"]
    np.testing.assert_array_equal(MU[chosen.posterior_chain, chosen.posterior_draw], chosen["mu"])


@pytest.mark.parametrize("length", [1200, 1199])
def test_interleaved_chains_are_run_in_the_order_of_the_rows(length, tmp_path):
    table = pd.DataFrame({"mu": MU.T.ravel(), "walker": np.arange(1200) % 4})[:length]
    plain = simulate(lambda mu: mu, table[["mu"]], draws=50)
    for draws in 20, 50:
        marked = simulate(lambda mu: mu, table, draws=draws, checkpoint=tmp_path / "runs.sqlite")
    assert marked["posterior"].sizes["chain"] == 4
    for tree in marked, simulate(lambda mu: mu, marked, draws=50):
        np.testing.assert_array_equal(tree["simulation"]["y"], plain["simulation"]["y"])


COLUMNS = pd.DataFrame(
    {"t.2": [1.0, 2, 3, 4], "mu": 10.0, "t.1": 100.0, "lp__": -5.0, "walker": [0, 1, 0, 1]}
)


@pytest.mark.parametrize(
    ("simulator", "names", "truth"),
    [
        (lambda **kwargs: kwargs["t.2"] + kwargs["lp__"], None, [-4, -3, -2, -1]),
        (lambda **kwargs: sum(kwargs[f"t.{i}"] for i in (1, 2)), None, [101, 102, 103, 104]),
        (lambda **kwargs: np.dot(list(kwargs.values()), [1, 0, 0]), None, [1, 2, 3, 4]),
        (lambda t, **kwargs: t[1] + len(kwargs), None, [2, 3, 4, 5]),
        (lambda walker, t: walker * t[0], None, [0, 100, 0, 100]),
        (lambda x: x, {"x": "t.2"}, [1, 2, 3, 4]),
    ],
)
def test_a_simulator_can_have_the_columns_as_they_were_given(simulator, names, truth):
    assert outputs(simulator, COLUMNS, names=names)["y"][0, :, 0].values.tolist() == truth


@pytest.mark.parametrize("count", [1, 5000])
def test_columns_are_still_known_in_a_saved_result(count, tmp_path):
    table = pd.DataFrame(MU[0, :40, None] + np.arange(count)).add_prefix("theta.")
    quietly(study, table, lambda theta: theta[0], draws=40).save(tmp_path / "result.nc")
    y = outputs(lambda **kwargs: kwargs["theta.0"], tmp_path / "result.nc")["y"]
    np.testing.assert_array_equal(y[0, :, 0], MU[0, :40])


def test_chains_of_unequal_length_lose_no_draw_and_no_divergence(tmp_path):
    table = pd.DataFrame({"chain": CHAIN, "mu": MU.ravel(), "n": DRAW, "divergent__": DRAW % 2})
    table = table[(CHAIN > 0) | (DRAW < 150)].copy()
    table.loc[(table["chain"] == 3) & (table["n"] >= 150), "mu"] += 5
    result = quietly(study, table, draws=len(table))
    result.save(tmp_path / "result.nc")
    for one in result, quietly(study, tmp_path / "result.nc", draws=len(table)):
        np.testing.assert_array_equal(one.tree["parameters"]["mu"], table["mu"])
        assert one.tree["parameters"]["n"].dtype.kind == "i"
        assert verdict(one, "divergences").value == table["divergent__"].sum()
        assert not verdict(one, "rhat").passed
    assert "too few for R-hat" in verdict(quietly(study, table[148:]), "ess").message


@pytest.mark.parametrize(
    "form", ["theta[{},{}]", "theta[{}, {}]", "theta[{}][{}]", "theta.{}.{}", "theta.{}.{}."]
)
@pytest.mark.parametrize("first", [0, 1])
def test_numbered_columns_become_an_array(form, first):
    theta = np.random.default_rng(0).normal(size=(5, 11, 2))
    columns = {form.format(i + first, j + first): theta[:, i, j] for i, j in np.ndindex(11, 2)}
    table = pd.DataFrame(columns).sort_index(axis=1)  # 10 comes before 2
    y = outputs(lambda theta=None: theta, table, replications=1)
    np.testing.assert_array_equal(y.to_dataarray("element").squeeze().T, theta.reshape(5, -1))


def test_labelled_columns_keep_their_order():
    table = pd.DataFrame({"r[west]": [1, 2, 3], "s": 0, "r[east]": [4, 5, 6], "lp__": -1.0})
    tree = posterior_tree(table)
    assert tree["posterior"]["r"].values.tolist() == [[[1, 4], [2, 5], [3, 6]]]
    assert tree["posterior"]["r_dim_0"].values.tolist() == ["west", "east"]
    assert list(tree["posterior"].data_vars) == ["r", "s"]
    assert list(tree["sample_stats"].data_vars) == ["lp"]


@pytest.mark.parametrize(
    ("names", "said"),
    [
        (["t[1,1]", "t[1,2]", "t[2,2]"], "each element of a 2 x 2 array"),
        (["t", "t.1"], "also a column 't'"),
        (["t[1]", "t.1"], "once"),
        (["t[1]", "t[3]"], "gaps"),
        (["t[2]", "t[3]"], "gaps"),
    ],
)
def test_columns_that_make_no_whole_array_are_named(names, said):
    with pytest.warns(ps.PplSimWarning, match=said):
        posterior_tree(pd.DataFrame(np.ones((3, len(names))), columns=names))


@pytest.mark.parametrize(
    "table",
    [
        WHOLE.to_dataframe(),
        WHOLE.to_dataframe().reset_index(),
        WHOLE.to_dataframe(["ward", "draw", "dose", "chain"]),
        WHOLE.to_dataframe().reset_index().iloc[:, [4, 5, 6, 7, 0, 1, 2, 3]],
        WHOLE.stack(sample=["chain", "draw"]).reset_index("sample").to_dataframe(),
    ],
    ids=["index", "columns", "transposed", "variables first", "stacked"],
)
def test_a_long_table_gives_back_its_dataset(table):
    xr.testing.assert_equal(draws_of(table), WHOLE)


def test_words_are_not_joined_with_numbers():
    with pytest.warns(ps.PplSimWarning, match=r"t.2 holds values such as '\(1\)'"):
        posterior_tree(pd.DataFrame({"t.1": [1.0, 2.0], "t.2": ["(1)", "(2)"]}))


def test_fractions_do_not_number_draws():
    assert "Draw" in draws_of(pd.DataFrame({"chain": CHAIN, "Draw": MU.ravel() % 1}))


def test_rows_of_warm_up_are_named():
    with pytest.warns(ps.PplSimWarning, match="'tune' seems to mark 120 rows as warm-up"):
        posterior_tree(pd.DataFrame({"mu": MU.ravel(), "tune": DRAW < 30}))


def test_a_files_row_numbers_are_no_parameter(tmp_path):
    pd.DataFrame({"mu": MU[0]}).to_csv(tmp_path / "draws.csv")
    found = draws_of(tmp_path / "draws.csv")
    assert list(found.data_vars) == ["mu"]
    np.testing.assert_array_equal(found["mu"], MU[:1])


def test_a_shuffled_long_table_is_sorted_and_says_so():
    with pytest.warns(ps.PplSimWarning, match="east, north, west"):
        found = draws_of(shuffled(WHOLE.to_dataframe()))
    xr.testing.assert_equal(found, WHOLE.sortby(["ward", "dose"]))


def test_a_melted_table_gives_back_its_columns():
    table = pd.DataFrame({"chain": CHAIN, "draw": DRAW, "t[1]": MU.ravel(), "t[2]": STUCK.ravel()})
    found = draws_of(table.melt(["chain", "draw"]))
    np.testing.assert_array_equal(found["t"], np.stack([MU, STUCK], axis=-1))


@pytest.mark.parametrize(
    ("posterior", "cause"),
    [
        (WHOLE.to_dataframe()[1:], "not one for each combination of ward, dose"),
        (WHOLE["effect"].to_dataframe().droplevel("dose"), "no column tells them apart"),
        (
            WHOLE["open"].to_dataframe().reset_index().assign(ward=["West", *"enw" * 19, *"en"]),
            "'ward' tells a draw's rows apart, but only some draws have 'West'",
        ),
        (pd.DataFrame({"chain": [0, 0, None], "mu": 1.0}), "'chain' is empty in 1 row"),
        (pd.DataFrame({"mu": 1.0, "log_weight": [0, 1, None]}), r"missing or \+inf in 1 draw"),
        (pd.DataFrame({"mu": 1.0, "divergent__": ["no", "no", "yes"]}), "0 and 1"),
        (pd.DataFrame({"chain": [], "mu": []}), "0 draws"),
        ("nowhere.csv", "nowhere.csv cannot be read"),
        ([], "empty list"),
    ],
)
def test_bad_posteriors_are_refused(posterior, cause):
    with pytest.raises(ps.PplSimError, match=cause):
        simulate(lambda mu: mu, posterior)


@pytest.mark.parametrize("name", ["log_weight", ".log_weight"])
def test_log_weights_are_used_and_checked(name):
    mu = 2 * MU.ravel()  # weighted from N(0, 2) to N(2, 1)
    result = study(pd.DataFrame({"mu": mu, name: mu**2 / 8 - (mu - 2) ** 2 / 2}), draws=1200)
    assert_estimates(result, {"mean": 2})
    assert verdict(result, "pareto_k").passed
    assert verdict(result, "importance_ess").passed


@pytest.mark.parametrize("name", ["weight", "Weights", "importance_weight", "logwt", "lw"])
def test_what_looks_like_weights_fails_a_check(name):
    table = pd.DataFrame({"mu": MU.ravel(), name: np.exp(MU.ravel())})
    tree = az.from_dict({"posterior": {"mu": MU}, "sample_stats": {name: np.exp(MU)}})
    for posterior in table, tree:
        with pytest.warns(ps.PplSimWarning, match=f"'{name}' looks like weights.*log_weight"):
            assert not verdict(study(posterior), "unused_weights").passed


def test_a_weight_that_the_simulator_takes_is_a_parameter_unless_it_sums_to_one():
    table = pd.DataFrame({"weight": 70 + MU.ravel()})
    study(table, lambda weight, rng: rng.normal(weight))
    with pytest.warns(ps.PplSimWarning, match="looks like weights"):
        study(table / table.sum(), lambda weight, rng: rng.normal(1e5 * weight))


def stan_file(path, mu, settings="save_warmup = false", before=0, adapted=True):
    """As CmdStan writes: matrices by column, and comments above, among and below the rows."""
    rows = [f"-7,{int(i == before)},{x},11,21,12,22\n" for i, x in enumerate([99] * before + [*mu])]
    lines = ["stan_version_major = 2", *settings.split("; "), "method = sample (Default)"]
    path.write_text(
        "".join(f"#   {line}\n" for line in lines)
        + "lp__,divergent__,mu,m.1.1,m.2.1,m.1.2,m.2.2\n"
        + "".join(rows[:before])
        + ("# Adaptation terminated\n# Step size = 0.8\n# 0.5, 0.7\n" if adapted else "")
        + "".join(rows[before:])
        + "# \n#  Elapsed Time: 0.001 seconds (Warm-up)\n\n"
    )
    return path


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"settings": "num_warmup = 20; save_warmup = true", "before": 20},
        {"settings": "num_warmup = 20; save_warmup = 1; thin = 3", "before": 7, "adapted": False},
        {"settings": "num_warmup = 9; save_warmup = 1; algorithm = fixed_param", "adapted": False},
        {"settings": "method = variational", "before": 1, "adapted": False},
    ],
)
def test_cmdstan_files(options, tmp_path):
    tree = posterior_tree([stan_file(tmp_path / f"{i}.csv", MU[i], **options) for i in range(4)])
    np.testing.assert_array_equal(tree["posterior"]["mu"], MU)
    assert tree["posterior"]["m"][3, 9].values.tolist() == [[11, 12], [21, 22]]
    assert tree["sample_stats"]["diverging"].sum() == 4


def test_a_cmdstan_file_that_was_cut_short(tmp_path):
    path = stan_file(tmp_path / "a.csv", MU[0])
    path.write_text(path.read_text().partition("2\n# \n")[0])
    with pytest.warns(ps.PplSimWarning, match="ends within line 307"):
        np.testing.assert_array_equal(draws_of(path)["mu"], MU[:1, :-1])


def test_a_cmdstan_file_that_has_been_through_a_spreadsheet(tmp_path):
    text = (path := stan_file(tmp_path / "a.csv", MU[0])).read_text()
    path.write_text(text.replace("__,", "__ , ").replace("# Step", ",,,,,,\n# Step"))
    np.testing.assert_array_equal(draws_of(path)["mu"], MU[:1])
    for old, new, cause in [
        ("lp__", "Results,,,,,,\nlp__", "line 4 is not Stan's header"),
        (",", ";", "line 4 is not Stan's header"),
        ("\n-7,1", "\n#DIV/0!,1", "line 8 has '#DIV/0!' for lp__"),
    ]:
        path.write_text(text.replace(old, new))
        with pytest.raises(ps.PplSimError, match=cause):
            posterior_tree(path)


def test_files_that_do_not_belong_are_refused(tmp_path):
    one, table, broken = stan_file(tmp_path / "a.csv", MU[0]), tmp_path / "b.csv", tmp_path / "c.nc"
    pd.DataFrame({"mu": MU[1]}).to_csv(table, index=False)
    broken.write_bytes(b"\x89HDF\r\n")
    for paths, cause in [
        ([one, one], "same draws"),
        ([one, table], "labels: m"),
        (broken, "cannot be read as netCDF"),
        (stan_file(tmp_path / "d.csv", MU[0], "method = optimize"), "optimizer"),
        (stan_file(tmp_path / "e.csv", [], before=5), "no draws after the warm-up"),
        (stan_file(tmp_path / "f.csv", [1, "x", 2]), "line 9 has 'x' for mu"),
    ]:
        with pytest.raises(ps.PplSimError, match=cause):
            posterior_tree(paths)


def test_netcdf_files_and_tables(tmp_path):
    WHOLE.to_dataframe().to_csv(tmp_path / "long.csv", sep=";", decimal=",")
    xr.testing.assert_equal(draws_of(str(tmp_path / "long.csv")), WHOLE)
    paths = [tmp_path / "a.nc", tmp_path / "b.nc"]
    for chain, path in enumerate(paths):
        groups = {"posterior": WHOLE.isel(chain=[chain])}
        if chain:
            groups["sample_stats"] = xr.Dataset({"diverging": groups["posterior"]["mu"] > 0})
        xr.DataTree.from_dict(groups).to_netcdf(path, engine="h5netcdf")
    xr.testing.assert_equal(draws_of(paths[0]), WHOLE.isel(chain=[0]))
    xr.testing.assert_equal(draws_of(paths), WHOLE)
    assert posterior_tree(paths)["sample_stats"]["diverging"].sum() == np.sum(MU[1, :10] > 0)
