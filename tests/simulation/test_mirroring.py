"""A worker's runs are the caller's, whatever has been done to the user's modules since import."""

import importlib
import sys
from random import gauss, random

import numpy as np
import pytest
import xarray as xr
from numpy.random import exponential
from scipy import stats

import ppl_sim as ps
from tests.helpers import outputs, rates
from tests.simulation.sources import SOURCES, USES, write

ELSEWHERE = {"cores": 1, "timeout": 60}


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")

    def study(*texts, name="mirrored"):
        write(tmp_path, name, 2, *texts)
        return importlib.import_module(name).simulator, importlib.import_module(f"{name}_helper")

    yield study
    for name in [name for name in sys.modules if name.startswith("mirrored")]:
        del sys.modules[name]


def test_no_kind_of_helper_is_refused_after_runs_here(study):
    each = [study(text, name=f"mirrored{i}")[0] for i, text in enumerate(SOURCES.values())]

    def simulator():
        return [one() for one in each]

    assert simulator() == [2] * len(each)
    assert (outputs(simulator, **ELSEWHERE).to_dataarray() == 2).all()


@pytest.mark.parametrize("use", USES)
def test_a_value_set_after_import_reaches_the_worker(study, use):
    simulator, helper = study(SOURCES["a global"], USES[use])
    helper.K = 3
    assert (outputs(simulator, **ELSEWHERE)["y"] == 3).all()


@pytest.mark.parametrize(
    ("source", "change"),
    [
        ("a class with a counter", lambda helper: setattr(helper.Customer, "patience", 3)),
        ("a long list", lambda helper: helper.L.append(3)),
        ("a closure", lambda helper: setattr(helper, "value", helper.make(3))),
        ("a default", lambda helper: setattr(helper, "value", lambda: 3)),
    ],
)
def test_so_do_other_changes(study, source, change):
    simulator, helper = study(SOURCES[source])
    change(helper)
    assert (outputs(simulator, **ELSEWHERE)["y"] == 3).all()


def test_a_value_edited_on_disk_stays_as_it_was_imported(study, tmp_path):
    simulator, _ = study(SOURCES["a global"])
    write(tmp_path, "mirrored", 3, SOURCES["a global"])
    assert (outputs(simulator, **ELSEWHERE)["y"] == 2).all()


@pytest.mark.parametrize("use", ["by attribute", "by name"])
def test_code_edited_on_disk_is_not_run(study, tmp_path, use):
    simulator, _ = study(SOURCES["a default"], USES[use])
    write(tmp_path, "mirrored", 3, SOURCES["a default"], USES[use])
    with pytest.warns(ps.PplSimWarning, match=r"mirrored_helper\.value would come from its file"):
        assert (outputs(simulator, cores=2)["y"] == 2).all()
    with pytest.raises(ps.PplSimError, match="reload it"):
        outputs(simulator, **ELSEWHERE)


def test_a_large_value_is_compared_but_not_sent(study):
    simulator, helper = study("import numpy\nX = numpy.full(10**6, §)\nvalue = lambda: X[0]")
    assert (outputs(simulator, **ELSEWHERE)["y"] == 2).all()
    helper.X[0] = 3
    with pytest.raises(ps.PplSimError, match=r"mirrored_helper\.X would come"):
        outputs(simulator, **ELSEWHERE)


def test_a_connection_opened_at_first_use_is_the_workers_own(study):
    simulator, _ = study(
        "import sqlite3\ndb = None\ndef value():\n    global db\n"
        "    db = db or sqlite3.connect(':memory:')\n"
        "    return db.execute('SELECT §').fetchone()[0]"
    )
    assert simulator() == 2
    assert (outputs(simulator, **ELSEWHERE)["y"] == 2).all()


@pytest.mark.filterwarnings("error::ppl_sim.PplSimWarning")
def test_whatever_holds_a_global_generator_is_seeded_for_each_run():
    frozen = stats.gamma(4)

    def simulator(given):
        return [random(), gauss(), exponential(), frozen.rvs(), given[0].rvs()]

    options = {"posterior": rates(20), "scenarios": {"a": {"given": [stats.gamma(4)]}}}
    here, there = (outputs(simulator, cores=cores, **options) for cores in (1, 2))
    xr.testing.assert_identical(here, there)
    assert len(np.unique(here.to_dataarray())) == here.to_dataarray().size
