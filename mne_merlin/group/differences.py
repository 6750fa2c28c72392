"""How sessions differ, for a methods paragraph."""

from typing import Any


def extent(counts: list[int]) -> str:
    """Return a count, or the range of several."""
    return f"{min(counts)} to {max(counts)}" if len(set(counts)) > 1 else str(counts[0])


def varying(settings: list[dict[str, Any]]) -> list[str]:
    """Return the keys whose values are not the same in all."""
    keys = dict.fromkeys(key for each in settings for key in each)
    return [key for key in keys if any(each.get(key) != settings[0].get(key) for each in settings)]
