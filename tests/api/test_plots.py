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
PLOTS = [name for name in ps.__all__ if name.startswith("plot_") and name != "plot_series"]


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


def test_a_series_is_drawn_over_its_own_index():
    (axes,) = figure_of("plot_series", kind="season", scenario="price=2", backend="matplotlib").axes
    summary = result_of("season").summary().query("scenario == 'price=2'")
    wanted = summary[summary.output.str.startswith("sold") & (summary.quantity == "performance")]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("day", "sold, in pairs")
    assert axes.lines[0].get_xdata()[-1] == np.datetime64("2024-01-12")
    np.testing.assert_allclose(axes.lines[0].get_ydata(), wanted.estimate)
    heights = axes.collections[1].get_paths()[0].vertices[:, 1]
    assert (heights.min(), heights.max()) == (wanted.lower.min(), wanted.upper.max())
    figure = figure_of("plot_series", "left", kind="season", backend="plotly")
    assert [x.name for x in figure.data if x.showlegend] == ["price=1", "price=2"] * 2


def test_an_effect_follows_the_true_line():
    figure = figure_of("plot_effects", "left[S, 1]", kind="season", backend="matplotlib")
    first, *rest = (axes for axes in figure.axes if axes.has_data())
    assert first.get_xlabel() == "rate[shop 1]"
    np.testing.assert_allclose(*first.lines[0].get_data(), atol=0.5)
    assert sum(len(axes.lines) for axes in rest) <= 3  # of the 11 closest among 19 without effect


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
        ("plot_series", "array", {}, "no array output"),
        ("plot_series", "season", {"output": "sodl"}, "Did you mean 'sold'"),
        ("plot_effects", "array", {}, "needs the parameters"),
        ("plot_input_fit", "array", {}, "no fit to data"),
    ],
)
def test_what_cannot_be_drawn_is_explained(name, kind, options, cause):
    with pytest.raises(ps.PplSimError, match=cause):
        figure_of(name, kind=kind, **options)
