"""Sources that share the cause's waveform."""

from dataclasses import dataclass

import numpy as np

from .. import limits
from ..head.dipoles import DipoleGrid
from ..signals.coherence import PairSpectra, in_parts
from ..signals.spectra import as_complex
from ..signals.trials import Trials
from ..utils.linear import (
    f_test,
    joint_patterns,
    residuals,
    slopes,
    stimulus_axis,
    unit,
    waveform_correlations,
)
from .separation import Separation
from .tissue import Neighbourhood, Skew

# --- Separate two coherent sources, once the plane that they span is known.
# Uncorrelated waveforms cannot be asked for here. Three weaker things are asked for together: each
# pattern is a dipole's, the sender's power changes apart from that of the receiver's own activity,
# and the two are not nearly one waveform.

_ANGLES = np.linspace(0, np.pi, 90, endpoint=False)
_PATTERNS = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
_DEAF = _PATTERNS @ [[0, 1], [-1, 0]]  # the filter that does not hear each pattern
_OVERLAPS = (_PATTERNS @ _PATTERNS.T) ** 2  # the squared correlation that two patterns imply
_HEAD_ERROR = 0.003  # of a pattern's sum of squares: a better fit than this is luck
N_PARTS = 6  # of the band: enough for a delay, and few enough for it to stand out
_OF_POWERS, _OF_OVERLAP = 30.0, 1.1  # weights beside the dipoles' log misfits


def separate_pair(
    trials: Trials, plane: np.ndarray, grid: DipoleGrid | None
) -> tuple[np.ndarray, float]:
    """Mix these two filters into the cause's and the effect's. Return their log misfit too."""
    white = _whitened(plane, trials.covs.mean)
    costs = _OF_POWERS * _power_costs(trials.induced(white))
    filters, misfit = _split(white, trials.covs.mean, grid, costs)
    return _cause_first(trials, filters), misfit


def dipolar_pairs(separation: Separation, blind: np.ndarray, grid: DipoleGrid) -> list[np.ndarray]:
    """Return the filters of coherent pairs that are two dipoles, where the blind sources are not.

    Neither the stimulus nor the cause has a say. Each filter is deaf to the other source.
    """
    cov, found = separation.covs.mean, []
    for plane in separation.coherent_planes:
        white = _whitened(plane, cov)
        pair, misfit = _split(white, cov, grid, np.zeros(len(_ANGLES)))
        in_plane = np.argsort(-np.linalg.norm(blind @ cov @ white.T, axis=1))[:2]
        as_blind = _misfits(grid, blind[in_plane] @ cov, np.eye(2)).sum()
        if not misfit < as_blind - limits.BETTER_SPLIT:
            continue
        fits = grid.fit(joint_patterns(cov, pair))
        apart = np.linalg.norm(np.diff(fits.positions, axis=0)) >= limits.TWO_PLACES
        if apart and fits.goodness.min() >= limits.CLEARLY_DIPOLAR:
            found.append(pair)
    return found


def _whitened(plane: np.ndarray, cov: np.ndarray) -> np.ndarray:
    variances, axes = np.linalg.eigh(plane @ cov @ plane.T)
    return (axes / np.sqrt(variances)).T @ plane


def _split(
    white: np.ndarray, cov: np.ndarray, grid: DipoleGrid | None, of_receiver: np.ndarray
) -> tuple[np.ndarray, float]:
    """Return the best two filters in a plane, with a further cost for the receiver's pattern."""
    misfits = np.zeros(len(_ANGLES)) if grid is None else _misfits(grid, white @ cov, _PATTERNS)
    alike = -_OF_OVERLAP * np.log(np.maximum(1 - _OVERLAPS, 1e-9))
    costs = (misfits + of_receiver)[:, None] + misfits + alike
    rows = list(np.unravel_index(costs.argmin(), costs.shape))
    return _DEAF[rows] @ white, float(misfits[rows].sum())


def _cause_first(trials: Trials, pair: np.ndarray) -> np.ndarray:
    return pair[np.argsort(-np.abs(joint_patterns(trials.covs.mean, pair) @ trials.v))]


def _misfits(grid: DipoleGrid, plane: np.ndarray, mixtures: np.ndarray) -> np.ndarray:
    """Return the log of what a dipole leaves unexplained of each mixture of two patterns."""
    return np.log(1 - grid.fit_in_plane(plane, mixtures) + _HEAD_ERROR)


def _power_costs(spectra: np.ndarray) -> np.ndarray:
    """Return the Gaussian loss per sample, for each pattern that the receiver may have.

    The filter that is deaf to it passes the sender. That and the receiver's own activity each have
    one spectrum, and a power of their own in each trial.
    """
    products = in_parts(spectra[:, :, None] * spectra[:, None].conj(), N_PARTS)
    entries = products.transpose(1, 2, 0, 3).reshape(4, -1)

    def between(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        outer = (first[:, :, None] * second[:, None]).reshape(-1, 4)
        return (outer @ entries).reshape(len(first), len(spectra), -1)

    sender, mixture = between(_DEAF, _DEAF).real, between(_PATTERNS, _PATTERNS).real
    pair = PairSpectra(sender, mixture, between(_PATTERNS, _DEAF), spectra.shape[-1])
    costs = np.log(np.sum(pair.cause / pair.mean(pair.cause), axis=2))
    costs += np.log(np.sum(pair.own / pair.mean(pair.own), axis=2))
    return costs.mean(axis=1) + 2 * np.log(pair.weights.sum(axis=(1, 2)))


# --- Find the sources that share the cause's waveform at a lag.
# A blind separation takes waveforms to be uncorrelated. It finds the plane of a coherent pair, but
# splits it wrongly, so such pairs are separated anew. Nothing here looks at a link between powers.

_MAX_PARTNERS = 3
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
    assert trials.v is not None
    cause = trials.induced(trials.v)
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
    skew: Skew,
    separation: Separation,
    blind: np.ndarray,
    levels: np.ndarray,
    near: Neighbourhood | None,
) -> Coupling | None:
    """Return the sources that share the cause's waveform, if there are any."""
    if len(blind) < 2 or not skew.trials.shares_waveform:
        return None
    found = _by_transfer(skew, separation, blind, levels, near)
    return found if found or near is None else _by_dipoles(skew, separation, blind, near)


def _by_dipoles(
    skew: Skew, separation: Separation, blind: np.ndarray, near: Neighbourhood
) -> Coupling | None:
    """Return the dipolar pair that holds the cause, as when two sources follow one flicker."""
    trials, cov = skew.trials, skew.trials.covs.mean
    assert trials.v is not None
    for pair in dipolar_pairs(separation, blind, near.grid):
        pair = _cause_first(trials, pair)
        white = _whitened(pair, cov)
        likeness = np.abs(waveform_correlations(cov, white, trials.v[None]))
        if np.linalg.norm(likeness) >= limits.SAME_WAVEFORM and _lie_apart(skew, pair, near):
            first = int(np.abs(blind @ cov @ pair[0]).argmax())
            shares = np.linalg.norm(blind @ cov @ white.T, axis=1)
            replaced = np.array([first, _most_like(shares, but=first)])
            return Coupling(pair, joint_patterns(cov, pair), replaced, True)
    return None


def _by_transfer(
    skew: Skew,
    separation: Separation,
    blind: np.ndarray,
    levels: np.ndarray,
    near: Neighbourhood | None,
) -> Coupling | None:
    """Return the partners whose coherence is clear or grows with the stimulus."""
    trials, cov = skew.trials, skew.trials.covs.mean
    assert trials.v is not None
    axis = stimulus_axis(trials.stim, trials.cause)
    dose = residuals(axis, trials.covariates, np.ones(len(trials)))
    likeness = blind @ cov @ trials.v / np.sqrt(trials.v @ cov @ trials.v)
    first = int(np.abs(likeness).argmax())
    responds = f_test(levels, trials.stim, trials.covariates).p < limits.RARE_LEVEL
    responds[first] = False
    if not _may_be_coupled(trials, *separation.whitening):
        lagged = trials.pairs(blind[first], blind[responds]).lagged_by_part()
        if not np.any(np.median(lagged, axis=-1) >= limits.CLEAR_LAG):
            return None
    coherences = trials.pairs(blind[first], blind).lagged_coherence()
    partners = [row for row in np.argsort(-coherences) if row != first][:_MAX_PARTNERS]
    filters: list[np.ndarray] = []
    replaced, spread = [first], False
    for row in partners:
        planes = [blind[[first, row]]] if coherences[row] >= limits.FAINT_LAG / 2 else []
        n_blind = len(planes)
        if row == partners[0] and near is not None:
            planes.append(_cross_spectral_plane(trials, blind))
        n_open = len(planes) if abs(likeness[first]) < limits.SAME_WAVEFORM else n_blind
        if (best := _best_pair(skew, planes, n_open, near, dose)) is None:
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
    cause = trials.induced(trials.v)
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
    skew: Skew, planes: list[np.ndarray], n_open: int, near: Neighbourhood | None, dose: np.ndarray
) -> tuple[int, np.ndarray] | None:
    """Return the first plane and pair that count, or a far more dipolar one.

    Only the first ``n_open`` planes are open to a pair whose coherence does not grow. That of the
    cross-spectra holds such a pair in most real EEG, so it is open only if no blindly separated
    source is the cause.
    """
    trials, best, to_beat = skew.trials, None, np.inf
    for index, plane in enumerate(planes):
        pair, misfit = separate_pair(trials, plane, near.grid if near else None)
        transfer = trials.pairs(*pair).transfer(dose)
        counts = transfer.may_carry_stimulus or (
            index < n_open and transfer.is_clear and _is_better(trials, plane, pair, misfit, near)
        )
        if counts and misfit < to_beat and _lie_apart(skew, pair, near):
            best = index, pair
        to_beat = min(to_beat, misfit - limits.BETTER_SPLIT)
    return best


def _is_better(
    trials: Trials, plane: np.ndarray, pair: np.ndarray, misfit: float, near: Neighbourhood | None
) -> bool:
    """Return whether a pair whose coherence does not grow is worth giving up the blind split for.

    A real rhythm nearly always has some neighbour that is coherent with it at a lag. Splitting the
    two anew would only blur the cause, unless the blind split is clearly wrong.
    """
    response = f_test(trials.covs.levels(pair[1]), trials.stim, trials.covariates)
    if not response.p < limits.RARE_LEVEL:
        return False
    if near is None:
        return True
    as_blind = _misfits(near.grid, plane @ trials.covs.mean, np.eye(2)).sum()
    return bool(misfit < as_blind - limits.BETTER_SPLIT)


def _lie_apart(skew: Skew, pair: np.ndarray, near: Neighbourhood | None) -> bool:
    """A rhythm that travels over one patch has lags too, and is better left whole."""
    cov = skew.trials.covs.mean
    patterns = joint_patterns(cov, pair)
    if near is not None and near.around(patterns[0], cov).holds(patterns[1:])[0]:
        return False
    return not skew.explains(patterns[1:])[0]
