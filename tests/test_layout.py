"""The package's parts import one way, and it exports only the documented names."""

import ast
import subprocess
import sys
from collections import Counter
from pathlib import Path

import ppl_sim as ps

ROOT = Path(ps.__file__).parent
# Each may import only those before it. docs/architecture.md says what each is for.
ORDER = """errors core estimators checks io inputs posterior simulation output_analysis decisions
reporting api starter commands cli __main__ __init__""".split()  # noqa: SIM905


def test_imports_go_one_way():
    wrong = []
    for path in ROOT.rglob("*.py"):
        own = path.relative_to(ROOT).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("ppl_sim"):
                parts = node.module.split(".")[1:2] or [name.name for name in node.names]
                wrong += [(own, x) for x in parts if ORDER.index(x) > ORDER.index(own)]
    assert wrong == []


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (name.name for name in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module


def test_the_estimators_know_only_arrays():
    for path in (ROOT / "estimators").rglob("*.py"):
        for module in imports_of(path):
            assert module.partition(".")[0] not in ("pymc", "pytensor", "xarray", "pandas"), path
            if module.startswith("ppl_sim"):
                assert module.startswith(("ppl_sim.estimators", "ppl_sim.core.design")), path


def test_the_architecture_page_shows_every_folder():
    page = (ROOT.parent / "docs" / "architecture.md").read_text("utf-8")
    folders = [path.parent.name for path in ROOT.glob("*/**/__init__.py")]
    assert [name for name in folders if f"{name}/" not in page] == []


def test_only_the_record_reads_the_settings():
    readers = [
        x.name
        for x in ROOT.rglob("*.py")
        if '"settings"' in x.read_text("utf-8").replace('Check("settings"', "")
    ]
    assert readers == ["record.py"]


def test_no_two_classes_share_a_name():
    names = Counter(
        node.name.lstrip("_")
        for path in ROOT.rglob("*.py")
        for node in ast.parse(path.read_text("utf-8")).body
        if isinstance(node, ast.ClassDef)
    )
    assert [name for name, count in names.items() if count > 1] == []


def test_every_public_name_is_documented():
    manual = (ROOT.parent / "docs" / "api.md").read_text("utf-8")
    members = [name for name in vars(ps.Result) if not name.startswith("_")]
    for name in ps.__all__:
        assert f"ps.{name}" in manual
        assert getattr(ps, name).__doc__
    assert [name for name in members if f"result.{name}" not in manual] == []


def test_importing_the_package_loads_no_library():
    code = "import sys, ppl_sim; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
