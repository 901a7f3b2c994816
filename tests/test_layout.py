"""The package's parts import one way, and it exports only the documented names."""

import ast
import subprocess
import sys
from pathlib import Path

import ppl_sim as ps

ROOT = Path(ps.__file__).parent
# Each may import only those before it. docs/architecture.md says what each is for.
ORDER = """errors options progress layout graph estimators checks io inputs posterior simulation
runs gathering forecasts decisions reporting result analysis variance_components plots sequential
stored_fit pipeline evaluation starter commands cli __main__ __init__""".split()  # noqa: SIM905


def test_imports_go_one_way():
    wrong = []
    for path in ROOT.rglob("*.py"):
        own = path.relative_to(ROOT).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("ppl_sim"):
                parts = node.module.split(".")[1:2] or [name.name for name in node.names]
                wrong += [(own, x) for x in parts if ORDER.index(x) > ORDER.index(own)]
    assert wrong == []


def test_the_estimators_know_only_arrays():
    for path in (ROOT / "estimators").glob("*.py"):
        nodes = ast.walk(ast.parse(path.read_text("utf-8")))
        modules = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
        assert all(x.startswith("ppl_sim.estimators") for x in modules if "ppl_sim" in x)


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
