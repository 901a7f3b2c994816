import sys

import numpy as np
import pandas as pd
import pytest

import ppl_sim as ps
from tests.helpers import outputs, rates, simulate
from tests.simulation.simulators import gone, lines, wait_until

ONCE = {"posterior": rates(3), "replications": 1}


def python(code, *arguments):
    return ps.Command([sys.executable, "-S", "-c", code, *arguments])


def test_placeholders_keep_every_digit_and_meet_no_shell():
    program = python(
        "import sys; print([float(sys.argv[1][7:]), len(sys.argv[2]), len(sys.argv[3])])",
        "--rate={rate}",
        "{text}",
        "{{rate}}",
    )
    text = "a b; echo $HOME > x"
    found = outputs(program, scenarios={"a": {"text": text}}, **ONCE)
    np.testing.assert_array_equal(found["y[0]"][0, :, 0], rates(3).rate)
    assert (found["y[1]"] == len(text)).all()
    assert (found["y[2]"] == len("{rate}")).all()


def test_json_goes_in_and_comes_out():
    code = (
        "import json, sys; g = json.load(sys.stdin); print('log'); print(json.dumps(dict(p=g['p'], "
        "s=g['seed'], no=None)))"
    )
    posterior = pd.DataFrame({"p": [[0.1, 0.9]] * 3})
    found = outputs(python(code), posterior, replications=1)
    assert (found["p[1]"] == 0.9).all()
    assert found["no"].isnull().all()
    np.testing.assert_array_equal(found["s"], outputs(lambda seed: seed, **ONCE)["y"])


def test_each_run_has_an_empty_folder_and_a_script_is_still_found(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.sh").write_text(f"ls | wc -l; touch scratch; pwd >> {tmp_path}/log")
    assert (outputs(ps.Command(["sh", "model.sh"]), **ONCE)["y"] == 0).all()
    assert len(set(lines("log"))) == 4
    assert not any((tmp_path / folder).exists() for folder in lines("log"))


def test_an_edited_script_is_another_simulator(tmp_path):
    script, options = tmp_path / "model.sh", {"checkpoint": tmp_path / "c", **ONCE}
    script.write_text("echo 1")
    simulate(ps.Command(["sh", script]), **options)
    script.write_text("echo 2")
    with pytest.raises(ps.PplSimError, match="the simulator's source"):
        simulate(ps.Command(["sh", script]), **options)


def test_a_timeout_ends_the_programs_children(tmp_path):
    program = ps.Command(["sh", "-c", f"sleep 600 & echo $! >> {tmp_path}/log; wait"])
    with pytest.raises(ps.PplSimError, match="timeout"):
        simulate(program, timeout=1, **ONCE)
    assert lines(tmp_path / "log")
    wait_until(lambda: gone(lines(tmp_path / "log")), 5)


@pytest.mark.parametrize(
    ("program", "cause"),
    [
        (
            lambda: python("import sys; sys.exit('x' * 9000 + 'out of licences')"),
            r"status 1.*\nx{1900,2000}out of",
        ),
        (lambda: python("print('done')"), "a number or JSON.*'done'"),
        (lambda: python("print(1)", "{rat}"), "Did you mean 'rate'"),
        (lambda: ps.Command("python model.py"), "takes a list"),
        (lambda: ps.Command(["no-such-program"]), "not found"),
    ],
)
def test_errors(program, cause):
    with pytest.raises(ps.PplSimError, match=cause):
        simulate(program(), **ONCE)
