"""Read epochs block by block, loaded or not, without changing them."""

from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from typing import Any

import mne
import numpy as np

from .._isolation import DISK, own_epochs
from ..checking.bands import check_epochs
from ..checking.channels import Channels
from ..core.measuring.gaps import Gaps
from ..core.measuring.measure import Summary, measure
from ..core.measuring.tilt import Tilt
from . import flat

_BLOCK_BYTES = 2**25  # read from disk at once: few reads, and little memory


def settled(epochs: Any) -> mne.BaseEpochs:
    """Return epochs of our own whose number is known, since the bad ones are dropped."""
    check_epochs(epochs)
    epochs = own_epochs(epochs)
    if not epochs.preload:
        with DISK:
            epochs.drop_bad(verbose="error")  # MNE 1.11 does not always return the epochs
    return epochs


def read(epochs: mne.BaseEpochs, item: Any, picks: Any = None) -> np.ndarray:
    """Return a copy of some trials."""
    with DISK:
        return epochs.get_data(picks, item=item, verbose="error")


def blocks(epochs: mne.BaseEpochs) -> Iterator[np.ndarray]:
    """Yield consecutive trials of all channels. Loaded data are not copied."""
    step = max(2, _BLOCK_BYTES // (8 * epochs.info["nchan"] * len(epochs.times)))
    for first in [0] if epochs.preload else range(0, len(epochs), step):
        item = None if epochs.preload else slice(first, first + step)
        with nullcontext() if epochs.preload else DISK:
            block = epochs.get_data(item=item, copy=False, verbose="error")
        if np.iscomplexobj(block):
            raise TypeError("epochs holds complex values. Pass the real signal instead.")
        yield block


def summarise(
    epochs: mne.BaseEpochs,
    channels: Channels,
    summaries: Sequence[Summary],
    tilt: Tilt | None = None,
) -> Gaps:
    """Fill the summaries in one pass over the data, check what it found, and return the gaps."""
    bands = [summary.band for summary in summaries]
    gaps = flat.watch_for_gaps((len(epochs), len(channels.rows)), bands)
    measure(blocks(epochs), channels.rows, summaries, gaps, tilt)
    for summary in summaries:
        _check_values(epochs, channels, summary)
    flat.check_gaps(gaps, bands, epochs.times)
    return gaps


def _check_values(epochs: mne.BaseEpochs, channels: Channels, summary: Summary) -> None:
    with np.errstate(over="ignore", invalid="ignore"):
        power = np.einsum("nrc,nrc->n", summary.covs.factors, summary.covs.factors)
        broken = ~np.isfinite(power)
    if broken.any():
        index = int(broken.argmax())
        trial = read(epochs, [index])[0, channels.rows]
        names = [epochs.ch_names[row] for row in channels.rows[~np.isfinite(trial).all(axis=1)]]
        raise ValueError(
            f"epochs has NaN or infinite values in channel {', '.join(names) or '(overflow)'} of "
            f"epoch {index} ({broken.sum()} epoch(s) in all). Drop the epochs, or mark the "
            "channel as bad."
        )
    silent = power <= 1e-20 * np.median(power)
    if silent.any():
        raise ValueError(
            f"epochs is flat on every channel in epoch {silent.argmax()} ({silent.sum()} epoch(s) "
            "in all), so its log-bandpower is undefined. Drop those epochs."
        )
