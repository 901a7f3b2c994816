import resource
from contextlib import contextmanager

import numpy as np
import psutil
import pymc as pm
import pytest

import ppl_sim as ps
from ppl_sim.cli import main
from ppl_sim.core.memory import cgroup_limits
from tests.helpers import rates, simulate


@contextmanager
def room(kind, size):
    before, used = resource.getrlimit(kind), psutil.Process().memory_info()
    taken = used.vms if kind == resource.RLIMIT_AS else used.data
    resource.setrlimit(kind, (taken + size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(kind, before)


@pytest.mark.skipif(not psutil.LINUX, reason="other systems do not enforce these limits")
@pytest.mark.parametrize("kind", [resource.RLIMIT_AS, resource.RLIMIT_DATA])
def test_a_limit_on_the_process_counts(kind):
    with room(kind, 5 * 10**8):
        simulate(lambda: np.zeros(10), cores=1)
        with pytest.raises(ps.PplSimError, match=r"0\.5 GB of memory.*ulimit"):
            simulate(lambda: np.zeros(1000), replications=10_000, cores=1)


@pytest.mark.skipif(not psutil.LINUX, reason="other systems do not enforce this limit")
def test_runs_that_would_fit_are_not_made_if_their_analysis_would_not():
    run, draws = ps.run, rates(1000)
    with room(resource.RLIMIT_AS, 5 * 10**8), pytest.raises(ps.PplSimError, match=r"0\.6 GB more"):
        run(None, lambda: 1 / 0, posterior=draws, replications=10_000, cores=1)


@pytest.mark.parametrize("size", [{"draws": 10**11}, {"min_ess": 10**11}])
def test_a_fit_too_large_is_not_begun(size):
    with pm.Model() as model:
        pm.Normal("effects", shape=5)
    with pytest.raises(ps.PplSimError, match=r"of 5 numbers would take 4,000\.0 GB"):
        ps.fit(model, **size)


V1, V2 = "memory.limit_in_bytes", "memory.max"


@pytest.mark.parametrize(
    ("group", "root", "files"),
    [
        ("0::/slurm/job/step", "/", {f"slurm/job/step/{V2}": "max", f"slurm/job/{V2}": 7}),
        ("0::/", "/", {V2: 7}),
        ("4:cpu,memory:/a/b:c", "/", {f"a/b:c/{V1}": 9, f"a/{V1}": 7, V1: 2**63}),
        ("4:memory:/docker/id/job", "/docker/id", {f"job/{V1}": 7, V1: 9}),
        ("3:cpu:/other\n4:memory:/own\n0::/", "/", {f"own/{V1}": 7, f"other/{V1}": 1}),
    ],
)
def test_the_limits_of_nested_control_groups(group, root, files, tmp_path):
    mount = tmp_path / "mount"
    for name, limit in files.items():
        (mount / name).parent.mkdir(parents=True, exist_ok=True)
        (mount / name).write_text(f"{limit}\n")
    kind = "cgroup2" if group.startswith("0") else "cgroup"
    (tmp_path / "cgroup").write_text(f"{group}\n")
    (tmp_path / "mountinfo").write_text(f"36 32 0:33 {root} {mount} rw shared:9 - {kind} x rw\n")
    assert min(cgroup_limits(tmp_path)) == 7


def test_a_system_without_control_groups(tmp_path):
    assert list(cgroup_limits(tmp_path)) == []


@pytest.mark.parametrize(
    ("study", "replications"),
    [
        ("", 10**6),
        ("", 10**8),  # too many for the seeds as well
        ("scenarios = {str(i): {'k': i} for i in range(100)}", 10**4),
        ("scenarios = {'a': {'k': [0] * 5000}}", 1000),
        ("scenarios = {x: {x: [0] * 9000} for x in 'ab'}", 1),
    ],
)
def test_a_table_too_large_to_read_back_is_not_built(study, replications, tmp_path, capsys):
    rates(20).to_csv(tmp_path / "draws.csv", index=False)
    (tmp_path / "large.py").write_text(f"posterior = {str(tmp_path / 'draws.csv')!r}\n{study}")
    command = f"draws {tmp_path}/large.py --out {tmp_path}/runs.csv --draws 20 --replications "
    assert main([*command.split(), str(replications)]) == 1
    assert "too large to read back" in capsys.readouterr().err
