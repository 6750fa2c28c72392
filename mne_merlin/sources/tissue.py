"""Which sources are only the cause again: its own tissue, or its field delayed by the channels."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg
import scipy.optimize

from .. import limits
from ..head.dipoles import DipoleGrid, Site
from ..signals.covariances import data_space
from ..signals.trials import Trials
from ..utils.linear import unit

# --- Tell the cause's own tissue from other sources.

# Dipoles of one patch nearly cancel in some mixtures. What remains is faint and no dipole, so a
# dipole fit can put it anywhere. It is known by lying in the span of the patch's lead fields.
_N_MULTIPOLES = 8  # three dipoles and five quadrupoles
_LOADING = 0.01  # of the mean variance, so that whitening does not magnify the head model's error


@dataclass(frozen=True)
class Neighbourhood:
    """The rule for what counts as the cause's own tissue."""

    grid: DipoleGrid
    radius: float  # m
    site: Site | None = None  # where the cause was asked for, if it was

    def around(self, cause_pattern: np.ndarray, cov: np.ndarray) -> "Tissue":
        """Apply the rule to one cause, in data of this covariance."""
        return Tissue(self.grid, self.radius, cause_pattern, cov, self.site)


@dataclass(frozen=True)
class Tissue:
    """The surroundings of one cause. Patterns are in rows, over the data's channels."""

    grid: DipoleGrid
    radius: float
    cause_pattern: np.ndarray
    cov: np.ndarray
    site: Site | None

    @cached_property
    def centre(self) -> np.ndarray:
        """The position of the cause's dipole."""
        return self.grid.fit(self.cause_pattern[None]).positions[0]

    def distances(self, patterns: np.ndarray) -> np.ndarray:
        """Return how far each pattern's dipole lies from the cause's, in metres."""
        return np.linalg.norm(self.grid.fit(patterns).positions - self.centre, axis=1)

    def holds(self, patterns: np.ndarray, distances: np.ndarray | None = None) -> np.ndarray:
        """Return which patterns come from the cause or near it. Known ``distances`` save a fit."""
        distances = self.distances(patterns) if distances is None else distances
        near = (distances < self.radius) | self.at_site(patterns)
        return near | self._are_remnants(patterns)

    def at_site(self, patterns: np.ndarray) -> np.ndarray:
        """Return which patterns come from where the cause was asked for."""
        if self.site is None:
            return np.zeros(len(patterns), bool)
        return self.site.holds(self.site.positions(patterns), self.radius, strictly=True)

    @cached_property
    def _spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        """The variances and the principal axes of the modelled sensors."""
        variances, axes = np.linalg.eigh(self.grid.mixer @ self.cov @ self.grid.mixer.T)
        live = variances > 1e-10 * variances[-1]
        return variances[live], axes[:, live]

    def _are_remnants(self, patterns: np.ndarray) -> np.ndarray:
        variances, axes = self._spectrum
        both = np.vstack([self.cause_pattern, patterns]) @ self.grid.mixer.T @ axes
        both[~both.any(axis=1)] = 1
        powers = 1 / np.sum(unit(both) ** 2 / variances, axis=1)
        faint = powers[1:] < limits.FAINT_REMNANT * powers[0]
        if not faint.any() or len(variances) <= 2 * _N_MULTIPOLES:  # the span would hold anything
            return np.zeros(len(patterns), bool)
        core = (
            np.linalg.norm(self.grid.positions - self.centre, axis=1) <= limits.PATCH * self.radius
        )
        fields = self.grid.bases[core].reshape(-1, len(axes)) @ axes
        multipoles = np.linalg.svd(fields, full_matrices=False)[2][:_N_MULTIPOLES]
        gains = (variances + _LOADING * variances.mean()) ** -0.5
        basis = np.linalg.qr((np.vstack([both[0], multipoles]) * gains).T)[0]
        return faint & (np.sum((unit(both[1:] * gains) @ basis) ** 2, axis=1) > limits.IN_SPAN)


# --- Channels that are out of step, as those of two amplifiers can be.
# A source then leads its own field, and what lags passes for a second source that copies it. But
# such delays belong to the channels, so every source shows the same ones, which no link between two
# sources does. So the cross-spectrum is fitted as a real one whose channels each have a phase, by
# the Gaussian likelihood of all sources at once.

# Of a channel's variance: for every direction, and for one that a reference has emptied.
_PHASE_LOADING, _REFILL = 1e-4, 0.1
_MAX_STEPS = 60


class Skew:
    """The channels' delays in one session. They are fitted only once a source lags."""

    def __init__(self, trials: Trials) -> None:
        self.trials = trials

    def explains(self, patterns: np.ndarray) -> np.ndarray:
        """Return which patterns, in rows, are the cause's own field, delayed by the channels."""
        trials, cov = self.trials, self.trials.covs.mean
        if trials.v is None or (lagged := trials.unit_lagged()) is None:
            return np.zeros(len(patterns), bool)
        filters = patterns @ self._whitener @ self._whitener.T
        sizes = np.sqrt(np.sum(filters @ cov * filters, axis=1))
        lags = np.abs(filters @ lagged.mean(axis=0)) > limits.NOTABLE_LAG * sizes
        if not lags.any():
            return lags
        observed, predicted = (filters @ each @ trials.v for each in self._imaginary_parts)
        for row in np.flatnonzero(lags):
            lags[row] = self._is_echo(filters[row], predicted[row] / observed[row])
        return lags

    def _is_echo(self, w: np.ndarray, explained: float) -> bool:
        """A true effect picks up some of the cause's delayed field too.

        But its power follows the cause's far more than so small a copy would make it, or it has a
        large copy of which the channels' delays explain too little.
        """
        trials = self.trials
        assert trials.v is not None
        of_small, of_large = limits.EXPLAINED_LAG
        if not explained > of_small:
            return False
        pair = trials.covs.standardised(np.array([trials.v, w]))
        copied = _coherence(*trials.spectra(pair).swapaxes(0, 1))
        cov = np.cov(trials.cause, trials.covs.levels(w))
        slope, r_squared = abs(cov[0, 1]) / cov[0, 0], cov[0, 1] ** 2 / (cov[0, 0] * cov[1, 1])
        follows_beyond = min(slope, r_squared) - copied > limits.SAME_WAVEFORM**2
        unexplained_copy = copied > limits.RELATED_WAVEFORM**2 and explained <= of_large
        return not (follows_beyond or unexplained_copy)

    @cached_property
    def _whitener(self) -> np.ndarray:
        cov = self.trials.covs.mean
        return data_space(cov, self.trials.channel_types).whitener

    @cached_property
    def _imaginary_parts(self) -> tuple[np.ndarray, np.ndarray]:
        """The imaginary cross-spectrum, and what the channels' phases alone would make it."""
        covs, whitener = self.trials.covs, self._whitener
        weights = 1 / covs.powers(whitener.T).mean(axis=1)  # so that no loud trial dominates
        real, one_way = covs.weighted_mean(weights), np.zeros(covs.mean.shape)
        for weight, coefs in zip(weights, self.trials.coefs):
            cosines, sines = np.split(coefs.astype(float), 2, axis=1)
            one_way += weight / len(weights) * sines @ cosines.T
        cross = real + 1j * (one_way - one_way.T)
        turns = _turns(_channel_phases(cross))
        return cross.imag, (turns * (cross * turns.conj()).real).imag


def _coherence(cause: np.ndarray, source: np.ndarray) -> float:
    """Return the share of a source's power that the cause predicts, bin by bin."""
    cross = np.sum(cause.conj() * source, axis=0)
    power = np.maximum(np.sum(np.abs(cause) ** 2, axis=0), np.finfo(float).tiny)
    return float(np.sum(np.abs(cross) ** 2 / power) / np.sum(np.abs(source) ** 2))


def _turns(phases: np.ndarray) -> np.ndarray:
    """Return what these phases of the channels multiply a cross-spectrum by."""
    return np.outer(np.exp(1j * phases), np.exp(-1j * phases))


def _channel_phases(cross: np.ndarray) -> np.ndarray:
    """Return the phases, modulo half a cycle, that leave the cross-spectrum most nearly real."""
    scales = np.sqrt(cross.diagonal().real) + np.finfo(float).tiny
    coherency = cross / scales / scales[:, None]
    emptied = scipy.linalg.null_space(coherency.real, rcond=1e-8)
    coherency += _REFILL * emptied @ emptied.T + _PHASE_LOADING * np.eye(len(cross))

    def cost(phases: np.ndarray) -> tuple[float, np.ndarray]:
        in_step = coherency * _turns(phases).conj()
        root = scipy.linalg.lapack.dpotrf(in_step.real)[0]
        upper = scipy.linalg.lapack.dpotri(root)[0] * in_step.imag  # of an antisymmetric matrix
        return 2 * np.log(root.diagonal()).sum(), 2 * (upper.sum(axis=1) - upper.sum(axis=0))

    starts = np.zeros(len(cross)), _rough_phases(coherency)
    options = {"jac": True, "method": "L-BFGS-B", "options": {"maxiter": _MAX_STEPS}}
    fits = [scipy.optimize.minimize(cost, start, **options) for start in starts]
    return min(fits, key=lambda fit: fit.fun).x


def _rough_phases(coherency: np.ndarray) -> np.ndarray:
    """Go by the channels that are most alike. Squares have no sign, and twice the phase."""
    links = coherency**2 * np.abs(coherency) ** 2
    np.fill_diagonal(links, 0)
    scales = np.sqrt(np.abs(links).sum(axis=1) + 1e-12)
    return np.angle(np.linalg.eigh(links / np.outer(scales, scales))[1][:, -1]) / 2
