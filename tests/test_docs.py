"""The examples in the README and the manual, and the notebooks, are run as they stand."""

import os
import re
import shlex
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

from ppl_sim.checks.outputs import ALL
from ppl_sim.cli import main
from ppl_sim.core.check import Status

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
PATH = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"


def blocks_of(page):
    return re.findall(r"^```(python|sh|output)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def wording_of(text):
    """Without its numbers, which MCMC may change, or the padding and wrapping that they set."""
    return re.sub(r"\d(?:[\d,.]*\d)?", "#", text).split()


@pytest.mark.usefixtures("one_core")
@pytest.mark.filterwarnings("ignore::ppl_sim.errors.PplSimWarning")
@pytest.mark.parametrize("page", list(filter(blocks_of, PAGES)), ids=lambda page: page.name)
@pytest.mark.example
def test_the_examples_run_and_print_what_is_shown(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())  # a study adds its folder
    names = {"__name__": "__main__"}
    for language, code in blocks_of(page):
        if language == "python":
            capsys.readouterr()
            exec(compile(code, page.name, "exec"), names)
        elif language == "output":
            printed = capsys.readouterr().out
            assert wording_of(code) == wording_of(printed), f"Show this instead:\n{printed}"
        else:
            for program, *arguments in map(shlex.split, code.splitlines()):
                assert (program, main(arguments)) == ("ppl-sim", 0)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists()
        assert target.resolve().is_relative_to(ROOT.resolve())
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_every_work_that_is_cited_is_among_the_sources():
    sources = (ROOT / "docs" / "methods.md").read_text("utf-8").partition("## Sources")[2]
    code = [x for name in ("ppl_sim", "models", "analysis") for x in ROOT.glob(f"{name}/**/*.py")]
    citation = r"([A-Z][a-zñ]+)(?: et al\.)?(?:'s)?\s+\(?((?:19|20)\d\d)[),;]"
    cited = {x for path in [*PAGES, *code] for x in re.findall(citation, path.read_text("utf-8"))}
    assert ("Woodruff", "1952") in cited
    assert [x for x in cited if not re.search(r"{}, .*\({}\)".format(*x), sources)] == []


def test_every_check_and_status_is_explained():
    page = (ROOT / "docs" / "results.md").read_text("utf-8").partition("## Checks")[2]
    code = "".join(path.read_text("utf-8") for path in ROOT.glob("ppl_sim/**/*.py"))
    names = {*re.findall(r'\bCheck\(\s*"(\w+)"', code), *ALL, *Status}
    assert [name for name in names if f"`{name}`" not in page] == []


def test_every_flag_in_the_manual_exists(capsys):
    for command in "new", "run", "draws", "analyze", "components", "report":
        with pytest.raises(SystemExit):
            main([command, "--help"])
    flags = set(re.findall(r"--[\w-]+", capsys.readouterr().out))
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    assert set(re.findall(r"`(--[\w-]+)", manual)) - flags == set()


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
@pytest.mark.example
def test_the_notebook_runs_and_is_stored_without_outputs(path, tmp_path, monkeypatch, request):
    if "Client(" not in path.read_text("utf-8"):  # the one about running in parallel does so
        request.getfixturevalue("one_core")
    monkeypatch.setenv("PATH", PATH)
    notebook = nbformat.read(path, 4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    shown = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("text/html" in output.get("data", {}) for output in shown)
