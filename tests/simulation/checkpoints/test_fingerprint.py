import datetime
import functools
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import ppl_sim as ps
from ppl_sim.simulation.checkpoints.fingerprint import simulator_fingerprint
from tests.helpers import outputs
from tests.simulation.sources import SOURCES, USES


@pytest.fixture(scope="module")
def fingerprints(tmp_path_factory):
    """From three processes, each with its own folder and order of sets. The last is edited."""

    def of(number, hash_seed):
        folder = str(tmp_path_factory.mktemp("studies"))
        code = f"from tests.simulation.sources import *; print_fingerprints({folder!r}, {number})"
        environment = os.environ | {"PYTHONHASHSEED": hash_seed}
        command, root = [sys.executable, "-c", code], Path(__file__).parents[3]
        return json.loads(subprocess.check_output(command, env=environment, cwd=root))

    return of(2, "1"), of(2, "2"), of(3, "1")


@pytest.mark.parametrize("name", [*SOURCES, *USES])
def test_the_same_study_is_known_again_and_an_edit_is_noticed(name, fingerprints):
    (first, after), (again, _), (edited, _) = (found[name] for found in fingerprints)
    assert again == first
    steady = [key for key in first if first[key] == after.get(key)]
    assert any(edited.get(key) != first[key] for key in steady)


SOURCE = """
import functools
LIMITS = {"beds": 3}
class Ward:
    size = 4
    def cost(self): return 5 * self.size
@functools.cache
def helper(): return Ward().cost() + 6
def simulator(rate, days=7): return helper() + LIMITS["beds"] + sum(x for x in range(8))
"""


def fingerprint(source):
    scope = {"__name__": "a_script"}
    exec(source, scope)
    return simulator_fingerprint(functools.partial(scope["simulator"], 1), {})


@pytest.mark.parametrize("digit", "345678")
def test_a_change_to_anything_the_simulator_uses_is_noticed(digit):
    assert fingerprint(SOURCE.replace(digit, "9")) != fingerprint(SOURCE)


def test_comments_unused_code_and_names_of_attributes_do_not_count():
    assert fingerprint(f"# a note\nunused = 1\n{SOURCE}") == fingerprint(SOURCE)
    source = "def simulator(x): return x.size"
    assert fingerprint(f"# a note\nsize = 1\n{source}") == fingerprint(source)


def scaled_by(factor):
    return lambda x: factor * x


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (datetime.timedelta(hours=8), datetime.timedelta(hours=12)),
        (Path("v1/prices.txt"), Path("v2/prices.txt")),
        (min, max),
        (scaled_by(2), scaled_by(3)),
    ],
)
def test_a_setting_that_has_changed_is_refused(first, second, tmp_path):
    def run(value):
        return outputs(lambda x: 0, scenarios={"a": {"x": value}}, checkpoint=tmp_path / "runs")

    run(first), run(first)
    with pytest.raises(ps.PplSimError, match=r"What differs: (the setting x|factor)"):
        run(second)


def test_a_file_given_to_a_program_as_a_setting_counts(tmp_path):
    price = tmp_path / "price.txt"
    options = {"scenarios": {"a": {"file": price}}, "checkpoint": tmp_path / "runs"}
    price.write_text("2")
    assert (outputs(ps.Command(["cat", "{file}"]), **options)["y"] == 2).all()
    price.write_text("3")
    with pytest.raises(ps.PplSimError, match="What differs: the setting file"):
        outputs(ps.Command(["cat", "{file}"]), **options)


class Shop:
    def __init__(self, price):
        self.price, self.visits = price, 0

    def __call__(self):
        self.visits += 1
        return self.price


@pytest.mark.filterwarnings("error::ppl_sim.PplSimWarning")
def test_what_the_runs_change_resumes_as_it_was_or_is_and_otherwise_warns(tmp_path):
    shop, options = Shop(2), {"checkpoint": tmp_path / "runs", "cores": 1}
    outputs(shop, replications=1, **options)
    outputs(shop, replications=2, **options)
    outputs(Shop(2), replications=3, **options)
    with pytest.warns(ps.PplSimWarning, match="resumed, though this differs: the simulator's"):
        outputs(Shop(3), replications=3, **options)


def test_another_order_of_a_dict_is_warned_of(tmp_path):
    def first_of(prices):
        return lambda: next(iter(prices.values()))

    outputs(first_of({"a": 1, "b": 2}), checkpoint=tmp_path / "runs")
    with pytest.warns(ps.PplSimWarning, match="the order of a dict"):
        outputs(first_of({"b": 2, "a": 1}), checkpoint=tmp_path / "runs")
