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


WARD = "class Ward: beds = 1\nICU = Ward()\nWARDS = {'icu': Ward()}\n"
LOG = "LOG = []\ndef record(): LOG.append(§)\n"
# A helper and a study, whose simulator gives 2 only if what they share is one object.
SHARING = {
    "a list": (
        LOG,
        "from helper import LOG, record\ndef simulator(): LOG.clear(); record(); return sum(LOG)",
    ),
    "a list under two names": (
        LOG + "SAME, ALL = LOG, {'log': LOG}",
        "import helper as h\ndef simulator(): h.SAME.clear(); h.record(); return sum(h.ALL['log'])",
    ),
    "an object": (
        WARD + "def cost(ward): return § * (ward is ICU)",
        "from helper import ICU, cost\ndef simulator(): return cost(ICU)",
    ),
    "an object inside another": (
        WARD + "def cost(ward): return § * (ward is WARDS['icu'])",
        "import helper\nicu = helper.WARDS['icu']\ndef simulator(): return helper.cost(icu)",
    ),
    "a key that was changed": (
        WARD + "COST = {ICU: 1}\ndef value(): return COST.get(ICU, 0) * ICU.beds",
        "import helper\nhelper.ICU.beds = 2\ndef simulator(): return helper.value()",
    ),
    "a default that was changed": (
        "CONFIG = {'k': 1}\ndef value(config=CONFIG): return config['k'] * len(CONFIG)",
        "import helper\nhelper.CONFIG['k'] = 2\ndef simulator(): return helper.value()",
    ),
    "a decorator's setting": (
        "import functools\nCONFIG = {'k': 1}\n"
        "def scaled(c): return lambda f: functools.wraps(f)(lambda: c['k'] * f())\n"
        "@scaled(CONFIG)\ndef value(): return 1",
        "import helper\nhelper.CONFIG['k'] = 2\ndef simulator(): return helper.value()",
    ),
    "a choice among objects": (
        WARD + "OTHER = Ward(); OTHER.beds = 2; USED = ICU\n"
        "def value(): return USED.beds * ICU.beds * (USED is OTHER)",
        "import helper\nhelper.USED = helper.OTHER\ndef simulator(): return helper.value()",
    ),
    "the study's enum": (
        "from mirrored import Rule\ndef cost(rule): return § * (rule == Rule.A)",
        "import enum\nclass Rule(enum.Enum): A = 1\n"
        "def simulator():\n    import helper\n    return helper.cost(Rule.A)",
    ),
    "what is left of a run": (
        "SEEN = []\ndef value(): SEEN[:] = [(x for x in [§])]; return next(SEEN[0])",
        USES["by name"],
    ),
}


@pytest.mark.parametrize("name", SHARING)
def test_what_modules_share_stays_one_object(study, name):
    simulator, _ = study(*SHARING[name])
    assert (outputs(simulator, **ELSEWHERE)["y"] == 2).all()
    assert simulator() == 2
    assert (outputs(simulator, **ELSEWHERE)["y"] == 2).all()


def test_a_helper_that_the_caller_has_yet_to_import(study):
    simulator, helper = study(*SHARING["the study's enum"])
    del sys.modules[helper.__name__]
    assert (outputs(simulator, **ELSEWHERE)["y"] == 2).all()


def test_sharing_that_cannot_be_kept_is_refused(study):
    simulator, helper = study(
        "A, B = {'log': []}, {'log': []}\ndef value(): A['log'][:] = [§]; return sum(B['log'])"
    )
    helper.B["log"] = helper.A["log"]
    with pytest.raises(ps.PplSimError, match="would come from its file"):
        outputs(simulator, **ELSEWHERE)
