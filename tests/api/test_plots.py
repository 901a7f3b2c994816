import io
import re

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from arviz_plots import PlotCollection

import ppl_sim as ps
from tests.helpers import rows
from tests.reporting.studies import ODD_OUTPUT, result_of

matplotlib.use("agg")
PLOTS = [name for name in ps.__all__ if name.startswith("plot_")]


@pytest.fixture(autouse=True)
def _closed():
    yield
    plt.close("all")


def figure_of(name, *args, kind="full", **options):
    collection = getattr(ps, name)(result_of(kind), *args, **options)
    assert isinstance(collection, PlotCollection)
    return collection.viz["figure"].item()


@pytest.mark.parametrize("name", PLOTS)
def test_matplotlib_draws_it_with_labelled_axes(name):
    figure = figure_of(name, *[ODD_OUTPUT] * (name != "plot_input_fit"), backend="matplotlib")
    figure.savefig(io.BytesIO())
    for axes in filter(lambda axes: axes.has_data(), figure.axes):
        assert axes.get_xlabel()
    texts = [text.get_text() for text in figure.findobj(plt.Text)]
    assert any(r"\$a_b\$" in text for text in texts) == (name != "plot_input_fit")


@pytest.mark.parametrize("name", PLOTS)
def test_plotly_draws_it_and_takes_no_name_for_markup(name):
    figure = figure_of(name, *[ODD_OUTPUT] * (name != "plot_input_fit"), backend="plotly")
    layout = str(figure.layout)
    assert len(figure.data) > 1
    assert "<b>x" not in layout
    assert "<script" not in layout


def test_the_bars_are_the_results_intervals():
    def spans(name, **options):
        (axes,) = figure_of(name, "hours", backend="matplotlib", **options).axes
        return [line.get_xdata() for line in axes.lines if line.get_linewidth() == 7]

    result, ends = result_of("full"), ["lower", "upper"]
    summary = rows(result, "hours", "base").loc[["performance", "prediction", "mean"], ends]
    np.testing.assert_allclose(spans("plot_intervals", scenario="base")[:3], summary)
    np.testing.assert_allclose(spans("plot_comparison"), result.compare("hours", best="min")[ends])
    shares = result.contributions(output="hours").query("scenario == 'base'")
    np.testing.assert_allclose(spans("plot_contributions", scenario="base"), 100 * shares[ends])


@pytest.mark.filterwarnings("ignore::ppl_sim.errors.PplSimWarning")
def test_the_rank_plot_flags_only_chains_that_disagree():
    x = np.random.default_rng(0).normal(size=(4, 1000))
    draws = {
        "sticky": np.repeat(x[:, :250], 4, axis=1),
        "discrete": x.round(),
        "apart": x + np.array([[1], [0], [0], [0]]),
    }
    posterior = xr.Dataset({name: (("chain", "draw"), value) for name, value in draws.items()})
    runs = ps.simulate(posterior, lambda apart, rng: rng.normal(apart), draws=50, random_seed=0)
    figure = ps.plot_convergence(ps.analyze(runs), backend="matplotlib").viz["figure"].item()
    flagged = {
        axes.get_title(): float(re.match(r"p=([\d.]+)", axes.texts[0].get_text())[1]) < 0.01
        for axes in figure.axes
        if axes.texts
    }
    assert flagged == {"sticky": False, "discrete": False, "apart": True}


@pytest.mark.parametrize(
    ("name", "kind", "options", "cause"),
    [
        ("plot_intervals", "full", {"output": "huors"}, "Did you mean 'hours'"),
        ("plot_intervals", "full", {"backend": "ascii"}, "backend must be"),
        ("plot_variance", "one replication", {}, "two replications"),
        ("plot_variance", "full", {"output": "fixed"}, "no variance"),
        ("plot_variance", "mle", {}, "needs draws from a posterior"),
        ("plot_comparison", "array", {}, "only one scenario"),
        ("plot_contributions", "array", {}, "needs the parameters"),
        ("plot_input_fit", "array", {}, "no fit to data"),
    ],
)
def test_what_cannot_be_drawn_is_explained(name, kind, options, cause):
    with pytest.raises(ps.PplSimError, match=cause):
        figure_of(name, kind=kind, **options)
