"""Find the variables and settings that were plainly meant for a simulator, and do not reach it."""

import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from difflib import SequenceMatcher
from typing import Any

from ppl_sim.core.check import Check, Status
from ppl_sim.core.naming import last_part
from ppl_sim.errors import listing
from ppl_sim.simulation.binding import Binding

_TRANSFORMS = {"log", "ln", "logit", "logodds", "exp", "sqrt", "inv", "raw", "hat", "interval"}
# With one of these, an argument is something done to the variable: max_rate, demand_factor.
_CONTROLS = {
    *("max", "min", "limit", "cap", "threshold", "target", "n", "num"),
    *("factor", "multiplier", "growth", "discount"),
}
_SYNONYMS = {  # another word for a parameter, and the one that it stands for
    **dict.fromkeys(("sigma", "std", "stdev"), "sd"),
    **dict.fromkeys(("mu", "avg", "average"), "mean"),
    **dict.fromkeys(("lam", "lambda"), "rate"),
    **dict.fromkeys(("prob", "probability"), "p"),
}
_MISSPELT = 0.9  # likeness of whole names: arival_rate, but not arrival_time, for arrival_rate
_LIKE_WORD = 0.85  # one letter dropped from four, but not one of five replaced
_SHORTEST_STEM = 3  # letters, as lam for lambda


def near_misses(
    bindings: Sequence[Binding],
    defaults: Mapping[str, Any],
    parameters: Collection[str],
    streams: Collection[str],
    indirect: Collection[str],
) -> list[Check]:
    """A failed check for each argument that keeps its default so, and each setting that is idle.

    The ``indirect`` variables reach the simulator by way of others, so only a name that is all
    but the same is taken to be meant for one: ``scale`` beside the stream ``repair`` is a setting,
    and not ``repair_scale``.
    """
    taken = {
        variable
        for binding in bindings
        for name, variable in binding.variables.items()
        if name not in (*binding.defaults, *binding.unread, *binding.unnamed)
    }
    unused = [name for name in dict.fromkeys([*parameters, *streams]) if name not in taken]
    checks = []
    for name in dict.fromkeys(name for binding in bindings for name in binding.defaults):
        near = [x for x in unused if _is_same(name, x, misspelt=x in parameters)]
        if not near and not isinstance(defaults[name], bool | str):
            near = [x for x in unused if x not in indirect and _is_like(name, x)]
        if near:
            kept = [binding for binding in bindings if name in binding.defaults]
            message = (
                f"The simulator's argument {name!r} keeps its default"
                f"{kept[0].where if len(kept) < len(bindings) else ' in every run'}, while the "
                f"model's {listing(map(repr, near), 3)} {'go' if near[1:] else 'goes'} unused. If "
                f"{_remedy(name, near)}. Otherwise give the argument its value as a setting, or "
                "rename it."
            )
            checks.append(Check("binding", "", "", Status.FAILED, float(len(near)), message))
    if not checks and not taken:
        checks += _nothing_taken(bindings, unused)
    return checks + _idle_settings(bindings)


def _remedy(argument: str, near: Sequence[str]) -> str:
    if len(near) > 1 and all(re.fullmatch(rf"{re.escape(argument)}_?\d+", x) for x in near):
        return f"they are its elements, make them one array, or columns such as {argument}[1]"
    return (
        f"they are the same thing, pass names={ ({argument: near[0]})!r}; if it is on another "
        "scale, take that variable and convert it"
    )


def _nothing_taken(bindings: Sequence[Binding], unused: Sequence[str]) -> list[Check]:
    """Whatever the names, defaults in the place of the whole posterior are a mistake."""
    if any(b.unnamed or "family" in b.reserved for b in bindings):
        return []
    kept = [x for x in bindings[0].defaults if all(x in b.defaults for b in bindings)]
    if not (kept := [x for x in kept if x != "family"]) or not unused:
        return []
    message = (
        "The simulator takes nothing from the posterior, so the inputs' uncertainty does not "
        f"reach its outputs. It keeps the default of {listing(map(repr, kept), 3)}, while the "
        f"model has {listing(map(repr, unused), 3)}. Name its arguments after those, or bind them "
        "with names=."
    )
    return [Check("binding", "", "", Status.FAILED, float(len(kept)), message)]


def _idle_settings(bindings: Sequence[Binding]) -> list[Check]:
    checks = []
    for name in dict.fromkeys(name for binding in bindings for name in binding.idle):
        idle = [binding for binding in bindings if name in binding.idle]
        message = (
            f"The setting {name!r}{idle[0].where} has no effect: it goes to the simulator's "
            "**kwargs, and is never looked up there. Check its spelling, or remove it."
        )
        checks.append(Check("settings", "", "", Status.FAILED, float(len(idle)), message))
    return checks


def _is_same(argument: str, variable: str, misspelt: bool) -> bool:
    """But for case, punctuation, the order of words, nesting, a transform or a slip of the pen."""
    ours = _words(argument)
    for theirs in _words(variable), _words(last_part(variable)):
        if sorted(ours) == sorted(theirs) or "".join(ours) == "".join(theirs):
            return True
    numbered_alike = re.findall(r"\d+", argument) == re.findall(r"\d+", variable)
    likeness = SequenceMatcher(None, argument, last_part(variable)).ratio()
    return misspelt and numbered_alike and likeness >= _MISSPELT


def _is_like(argument: str, variable: str) -> bool:
    """One name is the other with more words, which may be shortened, misspelt or synonyms."""
    ours, theirs = _words(argument), _words(last_part(variable))
    if sorted(_SYNONYMS.get(x, x) for x in ours) == sorted(_SYNONYMS.get(x, x) for x in theirs):
        return True
    if not _unmatched(ours, _words(variable)) and set(ours) - _TRANSFORMS:
        return True
    extra = _unmatched(ours, theirs)
    return bool(theirs) and not _unmatched(theirs, ours) and not _CONTROLS & set(extra)


def _unmatched(words: list[str], others: list[str]) -> list[str]:
    return [word for word in words if not any(_is_like_word(word, other) for other in others)]


def _is_like_word(a: str, b: str) -> bool:
    short, long = sorted((a, b), key=len)
    if len(short) < _SHORTEST_STEM or short.isdigit():
        return a == b
    if long.startswith(short) or any(long == transform + short for transform in _TRANSFORMS):
        return True
    swapped = any(a[:i] + a[i + 1] + a[i] + a[i + 2 :] == b for i in range(len(a) - 1))
    return swapped or SequenceMatcher(None, a, b).ratio() >= _LIKE_WORD


def _words(name: str) -> list[str]:
    """In lower case, with Greek letters spelt out, and without those that name a transform."""
    spelt = "".join(map(_spelt, unicodedata.normalize("NFKC", name)))
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", spelt).casefold()
    words = re.findall(r"[^\W\d_]+|\d+", parted)
    return [word for word in words if word not in _TRANSFORMS] or words


def _spelt(letter: str) -> str:
    name = unicodedata.name(letter, "").lower().replace("lamda", "lambda")  # as Unicode has it
    return f" {name.split()[-1]} " if name.startswith("greek") else letter
