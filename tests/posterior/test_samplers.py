import os
import signal
import subprocess
import sys

import numpy as np
import nutpie
import pandas as pd
import pymc as pm
import pytest
import xarray as xr

import ppl_sim as ps
from ppl_sim.posterior.samplers import whole_chains
from tests.helpers import quietly, simulate

UNCOMPILED = {"tune": 20, "cores": 1, "compile_kwargs": {"mode": "FAST_COMPILE"}}


@pytest.fixture(scope="module")
def discrete():
    with pm.Model() as model:
        pm.Binomial("seen", pm.Poisson("size", 20), 0.4, observed=9)
    return model


def test_ctrl_c_stops_nutpie_when_one_chain_is_whole(monkeypatch):
    sample, pressed = nutpie.sample, []

    def press(chains):
        if not pressed and any(x.finished_draws == x.total_draws for x in chains):
            pressed.append(os.kill(os.getpid(), signal.SIGINT))

    watching = {"progress_callback": press, "progress_rate": 5}
    monkeypatch.setattr(nutpie, "sample", lambda *a, **kwargs: sample(*a, **kwargs | watching))
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("mu"), observed=1)
    before = signal.getsignal(signal.SIGINT)
    with pytest.raises(KeyboardInterrupt):
        ps.fit(model, method="nuts", chains=50, draws=500_000, sample_kwargs={"cores": 1})
    assert signal.getsignal(signal.SIGINT) is before


def test_ctrl_c_stops_pymc_before_its_next_chain(discrete):
    chains = set()

    def press(trace, draw):
        chains.add(draw.chain)
        if draw.chain == 1 and not draw.tuning:
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt):
        ps.fit(discrete, draws=80, sample_kwargs=UNCOMPILED | {"callback": press})
    assert chains == {0, 1}


def test_a_callback_that_stops_the_last_chain_leaves_no_posterior(discrete):
    def stop(trace, draw):
        if draw.chain == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        ps.fit(discrete, draws=80, sample_kwargs=UNCOMPILED | {"callback": stop})


def test_chains_that_are_not_finite_are_refused():
    def sample(chains, draws):
        values = ("chain", "draw"), np.where(np.eye(chains, draws), np.nan, 1)
        return xr.DataTree.from_dict({"posterior": xr.Dataset({"mu": values, "log": values})})

    with pytest.raises(ps.PplSimError, match="draws of mu that are NaN"):
        whole_chains(sample, ["mu"], chains=2, draws=5)


def test_draws_that_overflow_are_warned_of():
    with pm.Model() as model:
        pm.InverseGamma("variance", 0.001, 0.001)
    with pytest.warns(ps.PplSimWarning, match="draws of variance are infinite"):
        tree = ps.fit(model, random_seed=0)
    with pytest.warns(ps.PplSimWarning, match=r"variance is infinite in \d+ draws"):
        simulate(lambda variance: float(variance > 1), tree, draws=50)


def test_a_stream_is_not_drawn_at_parameters_that_are_nan():
    with pm.Model() as model:
        pm.Exponential("gap", pm.Gamma("rate", 2, 2), observed=[1.0, 2.0])
    padded = pd.DataFrame({"rate": [1, 2, 3, np.nan, np.nan]})
    with pytest.raises(ps.PplSimError, match="rate is NaN in 2 draws"):
        simulate(lambda gap: float(gap() > 1), padded, model=model)


@pytest.mark.parametrize(("show", "terminal"), [(True, True), (True, False), (False, True)])
def test_the_bar_is_drawn_only_on_a_terminal(discrete, show, terminal, capsys, monkeypatch):
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    monkeypatch.setattr(sys.stdout, "isatty", lambda: terminal)
    quietly(ps.fit, discrete, draws=40, chains=2, sample_kwargs=UNCOMPILED, progressbar=show)
    assert bool(capsys.readouterr().out) == (show and terminal)


def test_progress_is_no_part_of_a_checkpoint(tmp_path):
    with pm.Model() as model:
        pm.Gamma("rate", 20, 2)
    options = {"draws": 10, "checkpoint": tmp_path / "runs.sqlite"}
    first, resumed = (
        quietly(ps.run, model, lambda rate: rate, progressbar=show, **options).tree["simulation"]
        for show in (True, False)
    )
    xr.testing.assert_identical(first, resumed)


def test_spawned_chains_do_not_run_the_script_again(tmp_path):
    (tmp_path / "script.py").write_text(
        "import multiprocessing, sys\n"
        "if __name__ != '__main__': sys.exit('run again')\n"
        "multiprocessing.set_start_method('spawn')\n"
        "import pymc as pm, ppl_sim as ps\n"
        "def logp(value, size): return -((value - size) ** 2)\n"
        "with pm.Model() as model:\n"
        "    pm.CustomDist('seen', pm.Poisson('size', 20), logp=logp, observed=18.0)\n"
        f"options = {UNCOMPILED | {'cores': 2}}\n"
        "tree = ps.fit(model, draws=40, chains=2, sample_kwargs=options, progressbar=False)\n"
        "print(tree['posterior']['size'].shape, __spec__)\n"
    )
    command = [sys.executable, tmp_path / "script.py"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert done.stdout == "(2, 20) None\n", done.stderr
