"""Ways for a simulator to depend on a number, which stands as § in its source or its helper's."""

import importlib
import json
import sys
from pathlib import Path

from ppl_sim.simulation.checkpoints.fingerprint import simulator_fingerprint

# Each defines `value()`.
SOURCES = {
    "a global": "K = §\ndef value(): return K",
    "a default": "def value(*, k=§): return k",
    "a closure": "def make(k): return lambda: k\nvalue = make(§)",
    "a partial": "import functools\nvalue = functools.partial(abs, §)",
    "a cached function": "import functools\n@functools.cache\ndef value(): return §",
    "a memo of one's own": """
def memo(f):
    kept = {}
    return lambda: kept.get(0) or kept.setdefault(0, f())
@memo
def value(): return §
""",
    "a context manager": """
import contextlib
@contextlib.contextmanager
def held(): yield §
def value():
    with held() as k: return k
""",
    "single dispatch": """
import functools
@functools.singledispatch
def f(x): return 0
@f.register
def _(x: int): return §
def value(): return f(1)
""",
    "a compiled function": "import numba\n@numba.njit\ndef value(): return §",
    "np.vectorize": "import numpy\nf = numpy.vectorize(lambda x: §)\nvalue = lambda: float(f(0))",
    "a function's attribute": "def value(): return value.k\nvalue.k = §",
    "a class with a counter": """
class Customer:
    count, patience = 0, §
    def __init__(self): Customer.count += 1
def value(): return Customer().patience
""",
    "a cached property": """
import functools
class Shop:
    @functools.cached_property
    def size(self): return §
shop = Shop()
def value(): return shop.size
""",
    "a dataclass's factory": """
from dataclasses import dataclass, field
@dataclass
class Shop: sizes: list = field(default_factory=lambda: [§])
def value(): return Shop().sizes[0]
""",
    "inherited slots": """
class Base: __slots__ = ("k",)
class Shop(Base): __slots__ = ("j",)
shop = Shop()
shop.k = §
def value(): return shop.k
""",
    "an enum": "import enum\nclass E(enum.Enum): A = §\ndef value(): return E.A.value",
    "flags": """
import enum
class Skill(enum.Flag): A = 1; B = 2**§
def value(): return (Skill.A | Skill.B).value // 4 + 1
""",
    "a named tuple's method": """
import typing
class Pair(typing.NamedTuple):
    a: int
    def total(self): return self.a * §
pair = Pair(1)
def value(): return pair.total()
""",
    "a network with cycles and sets": """
class Stop:
    def __init__(self, name): self.name, self.near = name, set()
stops = [Stop(f"s{i}") for i in range(1500)]
for i, stop in enumerate(stops): stop.near |= {stops[i - 1], stops[i - 2], stops[i - 3]}
stops[700].name = §
def value(): return stops[700].name
""",
    "a dict's order": "D = dict([(2, 0), (3, 0)][::5 - 2 * §])\ndef value(): return next(iter(D))",
    "a set of text": "S = {'a', 'b', 'c', 'x' * §}\ndef value(): return max(map(len, S))",
    "a long list": "L = [0.5] * 5000 + [§]\ndef value(): return L[-1]",
    "a default factory": """
import collections
D = collections.defaultdict(lambda: §)
def value(): return D.default_factory()
""",
    "a deque": "import collections\nQ = collections.deque([§])\ndef value(): return Q[0]",
    "a duration": "import datetime\nT = datetime.timedelta(§)\ndef value(): return T.days",
    "a decimal": "import decimal\nD = decimal.Decimal(§)\ndef value(): return float(D)",
    "a built-in": "f = (min, max)[§ - 2]\ndef value(): return f(2, 3)",
    "a folder": "import pathlib\nP = pathlib.Path('§/x')\ndef value(): return int(P.parts[0])",
    "a namespace with a lock": """
import argparse, threading
A = argparse.Namespace(k=§, lock=threading.Lock())
def value(): return A.k
""",
    "beside resources": """
import ctypes, logging, random, sqlite3, numpy, pymc
R = [ctypes.CDLL(None), sqlite3.connect(":memory:"), random.Random(), numpy.random.default_rng()]
R += [logging.getLogger("shop"), pymc.Normal.dist(), §]
def value(): return R[-1]
""",
    "a timestamp": "import pandas\nT = pandas.Timestamp(2026, 1, §)\ndef value(): return T.day",
    "a table": """
import pandas
T = pandas.DataFrame({"a": ["x", "y"], "k": [1, §]}).set_index("a")
def value(): return T.loc["y", "k"]
""",
    "an index": "import pandas\nI = pandas.Index([§])\ndef value(): return I[0]",
    "xarray": """
import xarray
X = xarray.DataArray([§], {"at": ["a"]})
def value(): return X.sel(at="a").item()
""",
    "a SciPy distribution": "from scipy import stats\nD = stats.norm(§)\nvalue = lambda: D.mean()",
    "a SciPy histogram": """
from scipy import stats
D = stats.rv_histogram(([1], [0, 2 * §]), density=False)()
def value(): return D.mean()
""",
    "categories": """
import pandas
C = pandas.Series(pandas.Categorical([2, 3], [2, 3][:: 5 - 2 * §]))
def value(): return int(C.cat.categories[0])
""",
    "times": """
import pandas
T = pandas.Series(pandas.date_range("2026-01-0§", periods=2000, tz="UTC"))
def value(): return T[0].day
""",
    "a large dict": "D = {(i, 'a'): [§] for i in range(2000)}\ndef value(): return D[7, 'a'][0]",
    "a dispatched method": """
import functools
class Shop:
    @functools.singledispatchmethod
    def f(self, x): return 0
    @f.register
    def _(self, x: int): return §
    @f.register
    def _(self, x: str): return 0
def value(): return Shop().f(1)
""",
    "a compiled class": """
from numba.experimental import jitclass
@jitclass
class Shop:
    def __init__(self): pass
    def size(self): return §
def value(): return Shop().size()
""",
    "a spline": """
from scipy.interpolate import CubicSpline
S = CubicSpline([0, 1], [§, 0])
def value(): return float(S(0))
""",
    "a Ciw distribution": "import ciw\nD = ciw.dists.Deterministic(§)\nvalue = lambda: D.sample()",
    "a graph": """
import networkx
G = networkx.Graph([("a", "b", {"weight": §})])
def value(): return networkx.shortest_path_length(G, "a", "b", "weight")
""",
}

# Each defines `simulator()`, from the module `helper`.
USES = {
    "by attribute": "import helper\ndef simulator(): return helper.value()",
    "by name": "from helper import value\ndef simulator(): return value()",
    "imported inside": "def simulator():\n    import helper\n    return helper.value()",
    "by name inside": "def simulator():\n    from helper import value\n    return value()",
    "by getattr": "import helper\ndef simulator(): return getattr(helper, 'val' + 'ue')()",
    "as a default": "import helper\ndef simulator(rate=0, source=helper): return source.value()",
}


def write(folder, name, number, source, use=USES["by attribute"]):
    """The study `name`, with a helper of its own."""
    (folder / f"{name}_helper.py").write_text(source.replace("§", str(number)))
    (folder / f"{name}.py").write_text(use.replace("helper", f"{name}_helper"))
    importlib.invalidate_caches()


def print_fingerprints(folder, number):
    """Of each source and each use, before and after a run."""
    sys.path.insert(0, folder)
    cases = {name: (source,) for name, source in SOURCES.items()}
    cases |= {name: (SOURCES["a global"], use) for name, use in USES.items()}
    found = {}
    for index, (name, texts) in enumerate(cases.items()):
        write(Path(folder), f"study{index}", number, *texts)
        simulator = importlib.import_module(f"study{index}").simulator
        before = simulator_fingerprint(simulator, {})
        assert simulator() == number, name
        found[name] = before, simulator_fingerprint(simulator, {})
    print(json.dumps(found))
