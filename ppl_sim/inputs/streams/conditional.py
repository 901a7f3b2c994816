"""A stream whose likelihood depends on covariates, as a simulator sees it. This runs in workers."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from ppl_sim.errors import PplSimError, listing
from ppl_sim.inputs.streams.inversion import Variate

type Parameters = Callable[..., Sequence[Any]]  # of one observation, given its covariates by name


class Covariate(NamedTuple):
    keyword: str
    shape: tuple[int, ...]  # of one observation's value
    codes: Mapping[Any, int] | None  # of the labels that it takes
    default: int | None  # the place, among the held values, of the one that all its data have


def checked_shape(size: Any) -> tuple[int, ...]:
    shape = size if isinstance(size, tuple) else (size,)
    if not all(isinstance(n, Integral) and int(n) >= 0 for n in shape):
        raise PplSimError(
            f"A stream takes nothing, or how many variates to give; got {size!r}. Give any "
            "covariates by name."
        )
    return shape


def unknown_keywords(name: str, given: Any, valid: Sequence[str]) -> PplSimError:
    takes = (
        f"takes only: {listing(valid)}"
        if valid
        else "takes none, as no pm.Data is a covariate of it"
    )
    return PplSimError(f"The stream {name} has no covariate {listing(given)}. It {takes}.")


@dataclass(frozen=True)
class Formula:
    """Python source that defines ``bound``, which takes the held values and gives `Parameters`."""

    source: str

    @cached_property
    def _bound(self) -> Any:
        names: dict[str, Any] = {"math": math}
        exec(self.source, names)
        return names["bound"]

    def __getstate__(self) -> dict[str, Any]:
        return {"source": self.source}

    def __call__(self, covariates: Sequence[Covariate], held: Sequence[Any]) -> Parameters:
        plain = (np.asarray(x).tolist() for x in held)
        found: Parameters = self._bound([x.codes for x in covariates], *plain)
        return found


@dataclass(frozen=True)
class Conditional:
    name: str
    covariates: tuple[Covariate, ...]
    parameters: Callable[[Sequence[Covariate], Sequence[Any]], Parameters]
    variates: Callable[[Generator], Variate]
    keys: tuple[str, ...] = ()  # of what is held fixed at a draw, among that draw's values

    def at(
        self, values: Mapping[str, Any], labels: Any
    ) -> Callable[[Generator], Callable[..., Any]]:
        """A function that opens it at one draw. ``labels`` are those of its outcomes, or None."""
        parameters = self.parameters(self.covariates, [values[key] for key in self.keys])

        def opened(rng: Generator) -> Callable[..., Any]:
            plain = self.variates(rng)
            variate = plain if labels is None else lambda *x: labels[plain(*x)].item()

            def stream(size: Any = None, **covariates: Any) -> Any:
                """One variate, or an array of them for a ``size`` or for arrays of covariates."""
                if size is None:
                    try:
                        return variate(*parameters(**covariates))
                    except (TypeError, ValueError, LookupError, ArithmeticError):
                        pass
                return self._each(lambda x: variate(*parameters(**x)), size, covariates)

            return stream

        return opened

    def _each(self, one: Callable[[Any], Any], size: Any, given: Mapping[str, Any]) -> Any:
        known = {x.keyword: x for x in self.covariates}
        if unknown := [name for name in given if name not in known]:
            raise unknown_keywords(self.name, unknown, list(known))
        if missing := [x for x in self.covariates if x.default is None and x.keyword not in given]:
            labels = "".join(
                f" {x.keyword} is one of: {listing(x.codes, 20)}." for x in missing if x.codes
            )
            raise PplSimError(
                f"The stream {self.name} needs a value for {listing(x.keyword for x in missing)}, "
                f"as in {self.name}({missing[0].keyword}=...). It takes: {listing(known)}.{labels}"
            )
        arrays = {name: np.asarray(x, object) for name, x in given.items()}
        wanted = () if size is None else checked_shape(size)
        try:
            batches = [_batch_shape(x.shape, known[name].shape) for name, x in arrays.items()]
            shape = np.broadcast_shapes(*batches) if size is None else wanted
            arrays = {n: np.broadcast_to(x, (*shape, *known[n].shape)) for n, x in arrays.items()}
        except ValueError:
            rows = listing(f"{x.keyword} {x.shape}" for x in self.covariates)
            raise PplSimError(
                f"The covariates of {self.name} do not suit one another or the size; they have "
                f"the shapes {listing(x.shape for x in arrays.values())}. One observation has: "
                f"{rows}."
            ) from None
        found = []
        for place in np.ndindex(shape):
            row = {name: x[place] for name, x in arrays.items()}
            try:
                found.append(one(row))
            except (TypeError, ValueError, LookupError, ArithmeticError) as error:
                raise self._refusal(row, error) from None
        return np.reshape(found, (*shape, *np.shape(found)[1:])) if shape else found[0]

    def _refusal(self, row: Mapping[str, Any], error: Exception) -> PplSimError:
        said = f"The stream {self.name} cannot take {listing(f'{n}={x!r}' for n, x in row.items())}"
        for x in self.covariates:
            if x.codes and x.keyword in row and row[x.keyword] not in list(x.codes):
                return PplSimError(
                    f"{said}. {x.keyword} is one of: {listing(map(repr, x.codes), 20)}."
                )
        return PplSimError(
            f"{said} ({error}). Give finite numbers like those of its data; a group's index "
            "counts from 0."
        )


def _batch_shape(shape: tuple[int, ...], row: tuple[int, ...]) -> tuple[int, ...]:
    if row and shape[-len(row) :] != row:
        raise ValueError(row)
    return shape[: len(shape) - len(row)]
