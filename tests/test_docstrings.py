"""``help()`` on a public name gives each of its parameters and an example."""

import doctest
import inspect
import re

import pytest

import ppl_sim as ps

PUBLIC = {
    name: getattr(ps, name)
    for name in ps.__all__
    if getattr(ps, name) not in (ps.PplSimError, ps.PplSimWarning)
} | {
    f"Result.{name}": getattr(member, "fget", member)
    for name, member in vars(ps.Result).items()
    if not name.startswith("_")
}


def documented(docstring):
    """The names in the numpydoc section "Parameters"."""
    _, *parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", docstring, flags=re.M)
    section = dict(zip(parts[::2], parts[1::2], strict=True)).get("Parameters", "")
    entries = re.findall(r"^([^\s:][^:\n]*)", section, re.M)
    return [name.strip("* ") for entry in entries for name in entry.split(",")]


@pytest.mark.parametrize("name", [name for name in PUBLIC if name != "run"])
def test_each_parameter_is_documented_and_no_other(name):
    function = PUBLIC[name].__init__ if inspect.isclass(PUBLIC[name]) else PUBLIC[name]
    parameters = [x for x in inspect.signature(function).parameters if x != "self"]
    assert sorted(documented(inspect.getdoc(PUBLIC[name]))) == sorted(parameters)


@pytest.mark.parametrize("name", PUBLIC)
def test_an_example_that_is_run_uses_it(name):
    examples = doctest.DocTestParser().get_examples(inspect.getdoc(PUBLIC[name]))
    code = "".join(x.source for x in examples if not x.options.get(doctest.SKIP))
    # Nobody calls the class Result: its example gets one from a step.
    assert "result." in code if name == "Result" else f".{name.split('.')[-1]}" in code
