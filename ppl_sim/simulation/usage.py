"""What a simulator's bytecode shows of how it uses its arguments.

Bytecode is there for lambdas and notebook cells, whose source may not be. Whatever is not
recognised counts as a use that could be anything.
"""

import dis
import functools
import inspect
from collections.abc import Iterator, Sequence
from types import CodeType, FunctionType, MethodType
from typing import Any, NamedTuple

from ppl_sim.simulation.batched import Wrapper

type _Instructions = Sequence[dis.Instruction]

_REFLECTION = {"locals", "vars", "eval", "exec", "_getframe", "currentframe", "f_locals"}


class Lookups(NamedTuple):
    """In ``**kwargs``, by keys that are written out."""

    keys: dict[str, bool]  # whether each is needed, as in kwargs["x"] and not kwargs.get("x")
    complete: bool  # the simulator does nothing else with them


def lookups(simulator: Any) -> Lookups:
    code = _code(simulator)
    if code is None or not code.co_flags & inspect.CO_VARKEYWORDS:
        return Lookups({}, False)
    place = code.co_argcount + code.co_kwonlyargcount + bool(code.co_flags & inspect.CO_VARARGS)
    keys: dict[str, bool] = {}
    complete = not any(_REFLECTION & set(inner.co_names) for inner in _scopes(code))
    for before, after in _uses(code, code.co_varnames[place]):
        if (found := _lookup(before, after)) is None:
            complete = False
        else:
            keys[found[0]] = keys.get(found[0], False) or found[1]
    return Lookups(keys, complete)


def is_used_as_array(simulator: Any, argument: str) -> bool:
    """Whether it is indexed, or asked for an attribute, as a stream never is."""
    code = _code(simulator)
    return code is not None and any(
        after[0].opname == "LOAD_ATTR" or _is_subscript(after[1])
        for _, after in _uses(code, argument)
        if len(after) > 1
    )


def _code(simulator: Any) -> CodeType | None:
    """Of the function that first gets the arguments. For a decorated one that is the decorator."""
    if isinstance(simulator, Wrapper):
        return _code(simulator.simulator)
    if isinstance(simulator, functools.partial):
        return _code(simulator.func)
    if isinstance(simulator, MethodType):
        return _code(simulator.__func__)
    function = simulator if isinstance(simulator, FunctionType) else type(simulator).__call__
    return function.__code__ if isinstance(function, FunctionType) else None


def _scopes(code: CodeType, sharing: str | None = None) -> Iterator[CodeType]:
    """The code and that of the functions inside it; or only of those that share a variable."""
    yield code
    for inner in code.co_consts:
        if isinstance(inner, CodeType) and sharing in (None, *inner.co_freevars):
            yield from _scopes(inner, sharing)


def _uses(code: CodeType, name: str) -> Iterator[tuple[_Instructions, _Instructions]]:
    """The instructions up to each use of a variable, and those that take its value, if any do."""
    for scope in _scopes(code, name):
        shared = name in scope.co_cellvars + scope.co_freevars
        steps = [x for x in dis.get_instructions(scope) if x.opname != "EXTENDED_ARG"]
        for index, step in enumerate(steps):
            # Any other instruction on a shared variable only hands it to an inner function.
            touches = step.opname.endswith("DEREF") if shared else step.opcode in dis.haslocal
            names = step.argval if isinstance(step.argval, tuple) else (step.argval,)
            if touches and name in names and not step.opname.startswith("DELETE"):
                # Some instructions do two things, as STORE_FAST_LOAD_FAST does.
                loaded = name not in names[:-1] and "LOAD" in step.opname
                yield steps[: index + 1], steps[index + 1 :] if loaded else ()


def _lookup(before: _Instructions, after: _Instructions) -> tuple[str, bool] | None:
    """The key, and whether it is needed, of ``d["x"]``, ``d.get("x")`` or ``"x" in d``."""
    if len(after) < 2:
        return None
    first, second, *rest = after
    if _is_text(first) and _is_subscript(second):
        return first.argval, True
    if first.opname == "LOAD_ATTR" and first.argval in ("get", "pop") and _is_text(second):
        count = _arguments_passed(rest)
        return (second.argval, first.argval == "pop" and count == 1) if count else None
    alone = isinstance(before[-1].argval, str) and not before[-1].is_jump_target
    if first.opname == "CONTAINS_OP" and alone and _is_text(before[-2]):
        return before[-2].argval, False
    return None


def _arguments_passed(steps: _Instructions) -> int:
    """To a call whose first argument was just loaded; 0 if that is only part of an expression."""
    depth = 1
    for step in steps:
        if step.opname == "CALL" and step.arg == depth:
            return depth
        depth += dis.stack_effect(step.opcode, step.arg)
        if depth < 2 or step.opcode in dis.hasjrel:
            break
    return 0


def _is_text(step: dis.Instruction) -> bool:
    return step.opname == "LOAD_CONST" and isinstance(step.argval, str)


def _is_subscript(step: dis.Instruction) -> bool:
    return step.opname == "BINARY_SUBSCR" or (step.opname, step.argrepr) == ("BINARY_OP", "[]")
