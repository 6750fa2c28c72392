"""Find the sources that share the cause's waveform at a lag.

A blind separation takes waveforms to be uncorrelated. It finds the plane of a coherent pair, but
splits it wrongly, so such pairs are separated anew. Nothing here looks at a link between powers.
"""

from dataclasses import dataclass

import numpy as np

from ... import limits
from ..geometry.neighbourhood import Neighbourhood
from ..linear import joint_patterns, residuals, slopes, stimulus_axis, unit
from ..measuring.skew import Skew
from ..measuring.spectra import as_complex
from ..measuring.transfer import PairSpectra, in_parts
from ..measuring.trials import Trials
from .blind import Separation
from .coherent_pair import N_PARTS, separate_pair

_MAX_PARTNERS = 3
_MORE_DIPOLAR = 0.7  # in the log of the product of the two misfits
_DISTINCT = 100  # the condition number of the sources' correlations; beyond, two are the same


@dataclass(frozen=True)
class Coupling:
    """The cause and its partners, in this order. Filters pass unit variance."""

    filters: np.ndarray
    patterns: np.ndarray  # Haufe's, for all the filters together
    replaced: np.ndarray  # the row of each among the blindly separated sources
    spread: bool  # the pair was found by its cross-spectra, since its power does not set it apart


def _may_be_coupled(trials: Trials, whitener: np.ndarray, loudness: np.ndarray) -> bool:
    """Return whether some direction's lagged coherency with the cause grows with its power."""
    if not trials.shares_waveform or trials.v is None:
        return False
    cause = trials.spectra(trials.v)
    powers = np.abs(cause) ** 2
    sizes = np.sqrt(np.outer(powers.sum(axis=1) * loudness, in_parts(powers.mean(axis=0), N_PARTS)))
    lagged = whitener.T @ _lagged(trials.coefs, cause) / np.maximum(sizes, 1e-300)[:, None]
    directions, _, shapes = np.linalg.svd(lagged.sum(axis=0), full_matrices=False)
    along = np.einsum("ncp,ck,kp->nk", lagged, directions, shapes, optimize=True)
    found = slopes(along[:, :_MAX_PARTNERS], trials.cause, trials.covariates, np.ones(len(trials)))
    return bool(np.any(found.estimates > limits.SIGN_OF_COUPLING * found.errors))


def _lagged(coefs: np.ndarray, cause: np.ndarray) -> np.ndarray:
    """Return the imaginary cross-spectra with one signal, as (n_trials, n_channels, n_parts)."""
    n_bins = cause.shape[1]
    n_parts = in_parts(cause[0], N_PARTS).size
    edges = np.arange(n_parts + 1) * n_bins // n_parts
    turned = np.hstack([-cause.imag, cause.real]).astype(coefs.dtype)[:, :, None]
    parts = [
        sum(coefs[:, :, at] @ turned[:, at] for at in (slice(a, b), slice(n_bins + a, n_bins + b)))
        for a, b in zip(edges, edges[1:])
    ]
    return np.concatenate(parts, axis=2)


def find_coupling(
    skew: Skew, separation: Separation, blind: np.ndarray, near: Neighbourhood | None
) -> Coupling | None:
    """Return the partners whose shared waveform may carry the stimulus, if there are any."""
    trials = skew.trials
    if len(blind) < 2 or not _may_be_coupled(trials, *separation.whitening):
        return None
    assert trials.v is not None
    cov, spectra = trials.covs.mean, trials.spectra(blind).swapaxes(0, 1)
    axis = stimulus_axis(trials.stim, trials.cause)
    dose = residuals(axis, trials.covariates, np.ones(len(trials)))
    likeness = blind @ cov @ trials.v / np.sqrt(trials.v @ cov @ trials.v)
    first = int(np.abs(likeness).argmax())
    coherences = PairSpectra.of(spectra[first], spectra).lagged_coherence()
    partners = [row for row in np.argsort(-coherences) if row != first][:_MAX_PARTNERS]
    filters: list[np.ndarray] = []
    replaced, spread = [first], False
    for row in partners:
        planes = [blind[[first, row]]] if coherences[row] >= limits.FAINT_LAG / 2 else []
        n_blind = len(planes)
        if row == partners[0] and near is not None:
            planes.append(_cross_spectral_plane(trials, blind))
        if (best := _best_pair(skew, planes, near, dose)) is None:
            continue
        plane, pair = best
        filters += list(pair[1:] if filters else pair)
        if spread := plane == n_blind:  # then the other partners are parts of this pair
            replaced.append(_most_like(blind @ cov @ pair[1], but=first))
            break
        replaced.append(int(row))
    if not filters or np.linalg.cond(np.array(filters) @ cov @ np.array(filters).T) > _DISTINCT:
        return None
    patterns = joint_patterns(cov, np.array(filters))
    return Coupling(np.array(filters), patterns, np.array(replaced), spread)


def _most_like(correlations: np.ndarray, but: int) -> int:
    return next(int(row) for row in np.argsort(-np.abs(correlations)) if row != but)


def _cross_spectral_plane(trials: Trials, blind: np.ndarray) -> np.ndarray:
    """Return the plane of v and of the direction whose cross-spectrum with v stands out most.

    A blind separation spreads a pair over several sources where their power hardly changes between
    trials. This needs no such change. ``blind`` serves only as a basis.
    """
    assert trials.v is not None
    weights = 1 / trials.covs.powers(blind).mean(axis=1)
    variances, axes = np.linalg.eigh(blind @ trials.covs.weighted_mean(weights) @ blind.T)
    white = (axes / np.sqrt(variances)).T @ blind
    cause = trials.spectra(trials.v)
    cross = white @ in_parts(_summed_cross(trials.coefs, weights[:, None] * cause))
    own = unit(cross.real.sum(axis=1))
    beside = (cross - np.outer(own, own @ cross)) / np.sqrt(in_parts(weights @ np.abs(cause) ** 2))
    leading = np.linalg.svd(np.hstack([beside.real, beside.imag]), full_matrices=False)[0][:, 0]
    return np.array([own, leading]) @ white


def _summed_cross(coefs: np.ndarray, signal: np.ndarray) -> np.ndarray:
    """Return each channel's cross-spectrum with one signal, summed over the trials."""
    with_real, with_imaginary = (
        as_complex(np.einsum("ncf,nf->cf", coefs, np.tile(part, 2).astype(coefs.dtype)))
        for part in (signal.real, signal.imag)
    )
    return with_real - 1j * with_imaginary


def _best_pair(
    skew: Skew, planes: list[np.ndarray], near: Neighbourhood | None, dose: np.ndarray
) -> tuple[int, np.ndarray] | None:
    """Return the first plane and pair that may carry the stimulus, or a far more dipolar one."""
    trials, best, to_beat = skew.trials, None, np.inf
    for index, plane in enumerate(planes):
        pair, misfit = separate_pair(trials, plane, near.grid if near else None)
        transfer = PairSpectra.of(*trials.spectra(pair).swapaxes(0, 1)).transfer(dose)
        if transfer.may_carry_stimulus and misfit < to_beat and _lie_apart(skew, pair, near):
            best = index, pair
        to_beat = min(to_beat, misfit - _MORE_DIPOLAR)
    return best


def _lie_apart(skew: Skew, pair: np.ndarray, near: Neighbourhood | None) -> bool:
    """A rhythm that travels over one patch has lags too, and is better left whole."""
    cov = skew.trials.covs.mean
    patterns = joint_patterns(cov, pair)
    if near is not None and near.around(patterns[0], cov).holds(patterns[1:])[0]:
        return False
    return not skew.explains(patterns[1:])[0]
