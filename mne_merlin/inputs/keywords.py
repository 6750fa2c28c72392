"""Spell out a function's ``**options`` in its signature and its docstring."""

import inspect
import textwrap
from collections.abc import Callable, Collection, Iterable
from dataclasses import Field, fields
from functools import wraps
from typing import Any, TypeVar

import numpy as np

from ..utils.docs import filled
from ..utils.terms import brief
from .options import Options

_Function = TypeVar("_Function", bound=Callable[..., Any])
_PLACEHOLDER = "**options\n"  # the line of a docstring at which the usual options are listed
_WIDTH = 92  # of a docstring's lines, so that `help` fits in 100 columns


def declarations(names: Collection[str]) -> list[Field]:
    """Return these options, in the order of `Options`."""
    return [item for item in fields(Options) if item.name in names]


def check_names(given: Iterable[str], names: Collection[str]) -> None:
    """Raise if any option is none of these."""
    if unknown := sorted(set(given) - set(names)):
        raise TypeError(f"Unknown option(s) {unknown}. The options are {sorted(names)}.")


def takes_options(names: Collection[str], **changed: Any) -> Callable[[_Function], _Function]:
    """Give a function these options, with some defaults ``changed``. It receives all, unchecked.

    `help`, the manual and scikit-learn read the signature and the docstring that are made here.
    Editors read ``completion.pyi``.
    """
    defaults = {item.name: item.default for item in declarations(names)} | changed

    def decorate(function: _Function) -> _Function:
        signature = inspect.signature(function)
        *own, _ = signature.parameters.values()
        accepted = {*names, *(each.name for each in own)}

        @wraps(function)
        def call(*args: Any, **keywords: Any) -> Any:
            check_names(keywords, accepted)
            return function(*args, **defaults | keywords)

        kind = inspect.Parameter.KEYWORD_ONLY
        added = [
            inspect.Parameter(item.name, kind, default=defaults[item.name], annotation=item.type)
            for item in declarations(names)
        ]
        call.__dict__["__signature__"] = signature.replace(parameters=own + added)
        call.__annotations__ = {k: v for k, v in call.__annotations__.items() if k != "options"}
        call.__doc__ = function.__doc__ and list_options(function.__doc__, names)
        return call  # type: ignore[return-value]

    return decorate


def list_options(docstring: str | None, names: Collection[str]) -> str:
    """List the usual options in place of ``**options``, and the rest under Other Parameters.

    The parameters that follow that line go there too.
    """
    before, after = filled(docstring).split(_PLACEHOLDER)
    others, after = f"\n{after}".split("\n\n", 1)
    usual: list[str] = []
    rare = others.splitlines()[1:]
    for item in declarations(names):
        entries = usual if item.metadata["usual"] else rare
        entries.append(f"{item.name} : {item.metadata['kind']}")
        entries += [f"    {line}" for line in textwrap.wrap(item.metadata["doc"], _WIDTH)]
    section = "\n".join(["Other Parameters", "----------------", *rare, "", "See Also"])
    return "\n".join([before.rstrip(), *usual, "", after.replace("See Also", section, 1)])


# --- Random numbers that a user can repeat.

Seed = int | np.random.Generator | np.random.RandomState | None


def generator(rng: Seed) -> np.random.Generator:
    """Return a generator that leaves NumPy's global one alone."""
    if isinstance(rng, np.random.RandomState):
        rng = int(rng.randint(2**31))
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise TypeError(
            "rng must be a whole number from 0, a numpy.random.Generator or None, got "
            f"{brief(rng)}."
        ) from None
