"""What else would give the data of a supported chain.

A relay H, with S → H → cause and H → effect, gives a plain mediated share equal to the part of the
cause's variance, given S, that H explains. A confounder gives a partial correlation equal to the
product of its correlations with the cause and the effect.
"""

from collections.abc import Mapping

import numpy as np

from .quantity import Quantity

RELAY, CONFOUNDER = "relay_faithfulness", "confounder_strength"


def alternatives(link: Quantity, plain_share: Quantity) -> dict[str, Quantity]:
    """Return how strong each alternative must be: at the estimates, and at their weak ends."""
    weakest = max(0.0, link.low, -link.high)
    strengths = np.array([abs(link.estimate), weakest])
    # A relay cannot explain less of the cause than the effect does.
    relay = np.clip(np.nan_to_num([plain_share.estimate, plain_share.low]), strengths**2, 1)
    return {RELAY: Quantity(*relay.tolist()), CONFOUNDER: Quantity(*np.sqrt(strengths).tolist())}


def sentence(table: Mapping[str, Quantity]) -> str:
    """Say what would overturn the chain."""
    return (
        "A hidden relay between the stimulus and both sources would give the same data if it "
        f"explained at least {table[RELAY].low:.0%} of the cause's variance within conditions. So "
        f"would a confounder that correlates at least {table[CONFOUNDER].low:.2f} with both, "
        "together with a direct path from the stimulus that happens to match it in sign and size."
    )
