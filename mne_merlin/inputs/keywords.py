"""Turn declared options into signatures, docstrings, defaults and checks."""

import inspect
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, partial, wraps
from typing import Any, TypeVar, get_args, get_type_hints

import numpy as np

from ..utils.docs import filled
from ..utils.messages import check_count, check_number, check_option, check_type
from ..utils.terms import brief

Check = Callable[[str, Any], Any]  # from an option's name and value to the value to use
_Function = TypeVar("_Function", bound=Callable[..., Any])
_PLACEHOLDER = "**options"  # the line of a docstring at which the options are listed
_WIDTH = 92  # of a docstring's lines, so that `help` fits in 100 columns


@dataclass(frozen=True)
class Option:
    """All that there is to say about one keyword option."""

    default: Any
    kind: str  # the type, as a reader should see it
    doc: str
    check: Check | None = None  # None if it can only be checked against the data
    usual: bool = False  # whether the reference lists it beside the required arguments


def number(low: float, high: float = np.inf) -> Check:
    """Accept a finite number in this range."""
    return partial(check_number, low=low, high=high)


def count(minimum: int, maximum: float = np.inf) -> Check:
    """Accept a whole number in this range."""
    return partial(check_count, minimum=minimum, maximum=maximum)


def one_of(*allowed: str) -> Check:
    """Accept one of these words."""

    def check(name: str, value: Any) -> str:
        check_option(name, value, allowed)
        return value

    return check


def flag(name: str, value: Any) -> bool:
    """Accept True or False."""
    check_type(name, value, bool | np.bool_, "True or False")
    return bool(value)


@cache
def declared(group: type) -> dict[str, Option]:
    """Return the options of a TypedDict whose fields are ``Annotated[type, Option(...)]``."""
    hints = get_type_hints(group, include_extras=True)
    return {name: get_args(hint)[1] for name, hint in hints.items()}


def complete(group: type, given: Mapping[str, Any]) -> Any:
    """Return a value for every option of the group."""
    options = declared(group)
    if unknown := sorted(set(given) - set(options)):
        raise TypeError(f"Unknown option(s) {unknown}. The options are {list(options)}.")
    return {name: given.get(name, option.default) for name, option in options.items()}


def checked(group: type, given: Mapping[str, Any]) -> Any:
    """Return the values, once those that belong to the group have passed their checks."""
    values = dict(given)
    for name, option in declared(group).items():
        left_open = values.get(name) is None and option.default is None
        if name in values and option.check is not None and not left_open:
            values[name] = option.check(name, values[name])
    return values


def takes_options(**defaults: Any) -> Callable[[_Function], _Function]:
    """Spell out a function's ``**options: Unpack[Group]``, with these defaults changed.

    Editors read the annotation. `help`, the manual and scikit-learn read the signature and the
    docstring that are made here. The function receives a value for every option.
    """

    def decorate(function: _Function) -> _Function:
        group = get_args(function.__annotations__["options"])[0]
        names = declared(group).keys()
        signature = _spelt_out(function, group, defaults)
        own = signature.parameters.keys() - names

        @wraps(function)
        def call(*args: Any, **keywords: Any) -> Any:
            named = {name: keywords.pop(name) for name in own & keywords.keys()}
            return function(*args, **named, **complete(group, defaults | keywords))

        call.__dict__["__signature__"] = signature
        call.__doc__ = list_options(function.__doc__, group)
        return call  # type: ignore[return-value]

    return decorate


def _spelt_out(
    function: Callable[..., Any], group: type, defaults: dict[str, Any]
) -> inspect.Signature:
    signature = inspect.signature(function)
    *parameters, _ = signature.parameters.values()
    types = get_type_hints(group)
    for name, default in complete(group, defaults).items():
        kind = inspect.Parameter.KEYWORD_ONLY
        parameters.append(inspect.Parameter(name, kind, default=default, annotation=types[name]))
    return signature.replace(parameters=parameters)


def list_options(docstring: str | None, group: type) -> str:
    """List the usual options in place of ``**options``, and the rest under Other Parameters."""
    usual: list[str] = []
    rare: list[str] = []
    for name, option in declared(group).items():
        entries = usual if option.usual else rare
        entries.append(f"{name} : {option.kind}\n")
        entries += [f"    {line}\n" for line in textwrap.wrap(option.doc, _WIDTH)]
    text = filled(docstring).replace(f"{_PLACEHOLDER}\n", "".join(usual))
    other = f"Other Parameters\n----------------\n{''.join(rare)}\n" if rare else ""
    return text.replace("See Also\n", f"{other}See Also\n")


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
