"""Find the sources that share the cause's waveform at a lag.

A blind separation takes waveforms to be uncorrelated. It finds the plane of a coherent pair, but
splits it wrongly, so such pairs are separated anew. Nothing here looks at a link between powers.
"""

from dataclasses import dataclass

import numpy as np

from ..geometry.neighbourhood import Neighbourhood
from ..measuring.transfer import FAINT, PairSpectra, pooled
from ..measuring.trials import Trials
from ..stats import joint_patterns, residuals, slopes, stimulus_axis
from .coherent_pair import separate_pair

_N_PARTS = 6  # of the band, for the first look: enough for a delay, and few enough to stand out
_MAX_PARTNERS = 3
_SIGN_OF_COUPLING = 2.7  # t-statistic; a false alarm only costs a separation
_STANDS_OUT = 3.0  # standard errors: with less, a source is left out of a plane
_PART_OF_V = 0.15  # the same, as a correlation with the output of v
_MORE_DIPOLAR = 0.7  # in the log of the product of the two misfits
_DISTINCT = 100  # the condition number of the sources' correlations; beyond, two are the same


@dataclass(frozen=True)
class Coupling:
    """The cause and its partners, in this order. Filters pass unit variance."""

    filters: np.ndarray
    patterns: np.ndarray  # Haufe's, for all the filters together
    replaced: np.ndarray  # the row of each among the blindly separated sources


def may_be_coupled(trials: Trials, whitener: np.ndarray, loudness: np.ndarray) -> bool:
    """Return whether some direction's lagged coherency with the cause grows with its power."""
    if not trials.shares_waveform or trials.v is None:
        return False
    cause = trials.spectra(trials.v)
    powers = np.abs(cause) ** 2
    sizes = np.sqrt(np.outer(powers.sum(axis=1) * loudness, pooled(powers.mean(axis=0), _N_PARTS)))
    lagged = whitener.T @ _lagged(trials.coefs, cause) / np.maximum(sizes, 1e-300)[:, None]
    directions, _, shapes = np.linalg.svd(lagged.sum(axis=0), full_matrices=False)
    along = np.einsum("ncp,ck,kp->nk", lagged, directions, shapes, optimize=True)
    found = slopes(along[:, :_MAX_PARTNERS], trials.cause, trials.covariates, np.ones(len(trials)))
    return bool(np.any(found.estimates > _SIGN_OF_COUPLING * found.errors))


def _lagged(coefs: np.ndarray, cause: np.ndarray) -> np.ndarray:
    """Return the imaginary cross-spectra with one signal, as (n_trials, n_channels, n_parts)."""
    n_bins = cause.shape[1]
    n_parts = pooled(cause[0], _N_PARTS).size
    edges = np.arange(n_parts + 1) * n_bins // n_parts
    turned = np.hstack([-cause.imag, cause.real]).astype(coefs.dtype)[:, :, None]
    parts = [
        sum(coefs[:, :, at] @ turned[:, at] for at in (slice(a, b), slice(n_bins + a, n_bins + b)))
        for a, b in zip(edges, edges[1:])
    ]
    return np.concatenate(parts, axis=2)


def find_coupling(trials: Trials, blind: np.ndarray, near: Neighbourhood | None) -> Coupling | None:
    """Return the partners whose shared waveform carries the stimulus, if there are any."""
    assert trials.v is not None
    cov, spectra = trials.covs.mean, trials.spectra(blind).swapaxes(0, 1)
    axis = stimulus_axis(trials.stim, trials.cause)
    dose = residuals(axis, trials.covariates, np.ones(len(trials)))
    likeness = blind @ cov @ trials.v / np.sqrt(trials.v @ cov @ trials.v)
    first = int(np.abs(likeness).argmax())
    coherences = PairSpectra.of(spectra[first], spectra).lagged_coherence()
    partners = [row for row in np.argsort(-coherences) if row != first][:_MAX_PARTNERS]
    filters: list[np.ndarray] = []
    replaced = [first]
    for row in partners:
        planes = [blind[[first, row]]] if coherences[row] >= FAINT / 2 else []
        if row == partners[0] and near is not None:
            planes += [each @ blind for each in _spread_plane(trials, spectra, likeness)]
        pair = _best_pair(trials, planes, near, dose)
        if pair is not None:
            filters += list(pair[1:] if filters else pair)
            replaced.append(int(row))
    if not filters or np.linalg.cond(np.array(filters) @ cov @ np.array(filters).T) > _DISTINCT:
        return None
    return Coupling(np.array(filters), joint_patterns(cov, np.array(filters)), np.array(replaced))


def _spread_plane(trials: Trials, spectra: np.ndarray, likeness: np.ndarray) -> list[np.ndarray]:
    """Return the plane, if any, of a pair that the separation has spread over several sources.

    It does so where their power hardly changes between trials.
    """
    assert trials.v is not None
    with_v = PairSpectra.of(trials.spectra(trials.v), spectra)
    n_parts = with_v.cross.shape[-1]
    noise = with_v.mean(with_v.cause) * with_v.mean(with_v.effect).mean(axis=-1, keepdims=True)
    noise *= n_parts / (2 * len(trials) * with_v.n_bins)
    scores = (with_v.mean(with_v.cross.imag) / np.sqrt(np.maximum(noise, 1e-300)))[:, 0]
    directions, strengths, _ = np.linalg.svd(scores, full_matrices=False)
    lagged = directions[:, 0] * strengths[0]
    parts = likeness * (np.abs(likeness) > _PART_OF_V), lagged * (np.abs(lagged) > _STANDS_OUT)
    return [np.array(parts)] if np.linalg.matrix_rank(parts) == 2 else []


def _best_pair(
    trials: Trials, planes: list[np.ndarray], near: Neighbourhood | None, dose: np.ndarray
) -> np.ndarray | None:
    """Return the first pair that carries the stimulus, or a later one that is far more dipolar."""
    best, to_beat = None, np.inf
    for plane in planes:
        pair, misfit = separate_pair(trials, plane, near.grid if near else None)
        transfer = PairSpectra.of(*trials.spectra(pair).swapaxes(0, 1)).transfer(dose)
        if transfer.carries_stimulus and misfit < to_beat and _lie_apart(trials, pair, near):
            best = pair
        to_beat = min(to_beat, misfit - _MORE_DIPOLAR)
    return best


def _lie_apart(trials: Trials, pair: np.ndarray, near: Neighbourhood | None) -> bool:
    """A rhythm that travels over one patch has lags too, and is better left whole."""
    if near is None:
        return True
    patterns = joint_patterns(trials.covs.mean, pair)
    return not near.around(patterns[0], trials.covs.mean).holds(patterns[1:])[0]
