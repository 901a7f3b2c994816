import subprocess
import sys
from pathlib import Path

import arviz as az
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import ppl_sim as ps
from ppl_sim.commands.export import FORMAT
from ppl_sim.io.results import read_tree, write_tree
from tests.helpers import outputs, rates

FIXTURES = Path(__file__).parents[1] / "fixtures"
SECTOR = 512


def read_design(path):
    return read_tree(path, FORMAT, 1, ["parameters"], "")


def resume(path):
    return outputs(lambda rate, rng: rng.normal(rate), rates(20), cores=1, checkpoint=path)


READERS = {"result": lambda path: ps.load(path).tree, "design": read_design, "runs": resume}


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """The path of each kind of file, its content, and what it reads as."""
    folder = tmp_path_factory.mktemp("saved")
    ps.load(FIXTURES / "result-2.nc").save(folder / "result")
    write_tree(read_design(FIXTURES / "design-1-1.design.nc"), folder / "design")
    found = {kind: read(folder / kind) for kind, read in READERS.items()}
    return {kind: (folder / kind, (folder / kind).read_bytes(), found[kind]) for kind in READERS}


def damaged(content, random):
    """The ends of a file are picked often, because they say whether it has a checksum."""
    content = bytearray(content)
    at = random.choice([random.randrange(64), -random.randrange(1, 64), *[None] * 4])
    at = (random.randrange(len(content)) if at is None else at) % len(content)
    sector = slice(at - at % SECTOR, at - at % SECTOR + SECTOR)
    match random.choice(["bit", "bit", "zeros", "noise", "cut", "lost"]):
        case "bit":
            content[at] ^= 1 << random.randrange(8)
        case "zeros":
            content[sector] = bytes(len(content[sector]))
        case "noise":
            content[sector] = random.randbytes(len(content[sector]))
        case "cut":
            del content[at:]
        case "lost":
            del content[at]
    return content


@pytest.mark.parametrize("kind", READERS)
@settings(max_examples=60)
@given(random=st.randoms(use_true_random=True))
def test_a_damaged_file_reads_the_same_or_is_refused(saved, kind, random):
    path, content, expected = saved[kind]
    path.write_bytes(damaged(content, random))
    try:
        found = READERS[kind](path)
    except ps.PplSimError:
        return
    xr.testing.assert_identical(found, expected)


def test_a_checkpoint_whose_schema_is_no_text_is_refused(saved, tmp_path):
    (tmp_path / "runs").write_bytes(saved["runs"][1].replace(b"CREATE TABLE", b"CREATE T\xc1BLE"))
    with pytest.raises(ps.PplSimError, match="damaged"):
        resume(tmp_path / "runs")


def test_a_changed_setting_is_refused_as_a_result_and_as_a_posterior(saved, tmp_path):
    path, content = tmp_path / "result.nc", saved["result"][1]
    path.write_bytes(content.replace(b'"ci_prob": 0.8', b'"ci_prob": 0.9'))
    for read in ps.load, lambda path: outputs(lambda: 0, path):
        with pytest.raises(ps.PplSimError, match="checksum is wrong"):
            read(path)


@pytest.mark.parametrize(
    "harm",
    [
        lambda content: content[:-1],
        lambda content: content[:-20],
        lambda content: content[:-23] + bytes(23),
        lambda content: content.replace(b"crc32", b"crc22"),
        lambda content: content + bytes(SECTOR),
        lambda content: content[:40] + bytes(8) + content[48:],  # where HDF5 says that it ends
    ],
)
def test_a_damaged_checksum_does_not_let_other_damage_through(saved, harm, tmp_path):
    changed = saved["result"][1].replace(b'"ci_prob": 0.8', b'"ci_prob": 0.9')
    (tmp_path / "result.nc").write_bytes(harm(changed))
    with pytest.raises(ps.PplSimError, match="checksum is wrong"):
        ps.load(tmp_path / "result.nc")


def test_other_tools_open_and_edit_a_file_with_a_checksum(saved, tmp_path):
    path, (_, content, tree) = tmp_path / "result.nc", saved["result"]
    path.write_bytes(content)
    with az.from_netcdf(path) as opened:
        xr.testing.assert_equal(opened["posterior"], tree["posterior"])
    xr.Dataset({"note": 1}).to_netcdf(path, "a", group="notes", engine="h5netcdf")
    assert ps.load(path).tree["notes"]["note"] == 1


def test_a_file_without_a_checksum_does_not_hang_at_a_lost_sector(tmp_path):
    content = bytearray((FIXTURES / "result-1.nc").read_bytes())
    at = content.index(b"GCOL") + 16
    content[at : at + SECTOR] = bytes(SECTOR)
    (tmp_path / "old.nc").write_bytes(content)
    code = "from ppl_sim.io.results import read_result; read_result('old.nc')"
    command = [sys.executable, "-c", code]  # nothing in this process could stop HDF5
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=60)
    assert "is damaged" in done.stderr
