"""Match two conditions across sessions by their labels, in whatever order each was coded."""

from collections.abc import Mapping, Sequence
from typing import Any

from ..checking import labels

# A session's two labels, the one coded lower first. None if its stimulus is a number.
Conditions = Sequence[str] | None


def signs(coded: Mapping[Any, Conditions]) -> dict[Any, int]:
    """Return -1 for each session whose coding must be turned, and 1 for the rest.

    Sessions with the same labels keep their order if all agree on it, and else are sorted.
    """
    keys = {name: _keys(pair) for name, pair in coded.items()}
    orders = set(keys.values())

    def is_turned(own: tuple[Any, ...]) -> bool:
        beside_numbers = () in orders and _are_numbers(own)
        return own != _sorted(own) and (own[::-1] in orders or beside_numbers)

    return {name: -1 if is_turned(own) else 1 for name, own in keys.items()}


def contrast(named: Sequence[str]) -> str:
    """Name the contrast that the sessions share, once they are coded alike."""
    alike = len({words.casefold() for words in named}) == 1
    return named[0] if alike else "for a step up in each session's stimulus"


def one_coding(coded: Mapping[Any, Conditions]) -> dict[Any, int]:
    """Return the `signs`, or raise if it is unclear which condition is which in some session."""
    kinds: dict[tuple[Any, ...], Any] = {}
    for name, pair in coded.items():
        own = _keys(pair)
        kinds.setdefault(() if _are_numbers(own) else _sorted(own), name)
    if len(kinds) > 1:
        found = [f"{coded[name] or 'numbers'} in {name!r}" for name in kinds.values()]
        raise ValueError(
            f"The sessions' conditions cannot be matched: stim has {', but '.join(found[:4])}. Use "
            "the same two labels in all, or numbers in all."
        )
    return signs(coded)


def _keys(pair: Conditions) -> tuple[Any, ...]:
    return tuple(map(labels.meaning, pair or ()))


def _sorted(keys: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(sorted(keys, key=None if _are_numbers(keys) else str))


def _are_numbers(keys: tuple[Any, ...]) -> bool:
    return all(isinstance(key, float) for key in keys)
