"""The quick mode of the papers' tables."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from analysis.papers.scores import cell


@pytest.mark.usefixtures("one_core")
@pytest.mark.example
def test_every_table_is_made_and_posterior_sampling_has_the_papers_half_widths():
    done = subprocess.run(
        [sys.executable, "-m", "analysis.papers", "--quick"],
        cwd=Path(__file__).parents[1],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    tables = done.stdout.split("### ")[1:]
    assert len(tables) == 10
    assert "nan" not in done.stdout

    # At these sizes, six experiments give a mean half-width a standard error of about 1%.
    pattern = r"(posterior \| 1000|1600 \| mean|\d{4,} x \d \| mean) \|[^|]*\| ([\d.]+) / ([\d.]+)"
    found = re.findall(pattern, "".join([*tables[2:4], *tables[7:]]))
    assert len(found) == 6
    for _, published, ours in found:
        assert float(ours) == pytest.approx(float(published), rel=0.05)


def test_only_a_gap_beyond_the_error_of_both_is_starred():
    assert "*" not in cell(0.9, 0.94, 0.01, 0.9, share=1)
    assert "*" in cell(0.9, 0.95, 0.01, 0.9, share=1)
