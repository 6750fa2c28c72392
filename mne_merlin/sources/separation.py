"""Blind source separation of one band."""

from functools import cached_property

import numpy as np

from .. import limits
from ..signals.coherence import in_parts
from ..signals.covariances import Covariances, Whitening, data_space, factor, robust_whitener
from ..signals.spectra import as_complex, floored_levels
from ..signals.trials import Summary
from ..utils.curvature import Curvature
from ..utils.recent import SEPARATIONS, checksum

# --- Separate all sources at once, knowing neither the stimulus nor the cause.
# Sources whose waveforms are uncorrelated within each trial, and whose powers change between
# trials, have the filters W that maximise the Gaussian likelihood
#
#     2 log|det W| - sum over the filters w of mean log(w' K_i w).
#
# No term joins the powers of two sources, so nothing here rewards a link between them.
#
# This is Pham's criterion for joint diagonalisation. Libraries for it need every K_i to have full
# rank, which a short trial or a narrow band does not give, so it is climbed here: by L-BFGS on
# relative changes of W, with the Hessian that exactly separated sources would have as
# preconditioner.

_MAX_STEPS = 100  # by then, the only sources still turning are those whose power hardly changes
_TOLERANCE = 1e-4  # the least gain per step, in nats per sample
_FLOOR = 0.01  # of a trial's mean power: keeps a filter out of a short trial's null space
_MIN_CURVATURE = 0.02  # two sources with the same changes of power have none
_MEMORY = 7  # steps that L-BFGS remembers
_MAX_TURN = 0.5  # radians, of any filter in one step: a longer one mostly has to be halved
_MAX_HALVINGS = 8  # a step 256 times too long had the wrong direction


class _Point:
    """A set of filters W, with its loss."""

    def __init__(self, covs: Covariances, filters: np.ndarray) -> None:
        self.filters, single = filters, filters.astype(np.float32)
        self._outputs = [covs[block].outputs(single) for block in covs.blocks()]
        powers = np.vstack([np.einsum("nrs,nrs->ns", each, each) for each in self._outputs])
        self._powers = powers + _FLOOR * np.sum(single**2, axis=1)
        volume = np.linalg.slogdet(filters)[1]
        self.loss = 0.5 * np.log(self._powers).mean(axis=0, dtype=float).sum() - volume

    @cached_property
    def gradient(self) -> np.ndarray:
        """The loss's gradient with respect to E, for the filters (I + E) W."""
        n_trials, size = self._powers.shape
        weights, total = 1 / self._powers, np.zeros((size, size), np.float32)
        first = 0
        for outputs in self._outputs:
            balanced = outputs * weights[first : first + len(outputs), None]
            total += balanced.reshape(-1, size).T @ outputs.reshape(-1, size)
            first += len(outputs)
        self.forget_trials()
        from_floor = _FLOOR * weights.mean(axis=0)[:, None] * (self.filters @ self.filters.T)
        return total / n_trials + from_floor - np.eye(size)

    def fixed_point(self, noise: float) -> np.ndarray:
        """Return the mixtures of the filters that a fixed-point step takes.

        ``noise`` is the relative variance of a trial's power that sampling alone gives.
        """
        weights = np.mean(1 / self._powers, axis=0) * (1 + _FLOOR - noise)
        mixtures = np.diag(weights - 1) - self.gradient
        return mixtures * np.copysign(1, np.diag(mixtures))[:, None]

    def forget_trials(self) -> None:
        """Free what only the gradient needs, which is as large as the trials."""
        self._outputs.clear()

    def precondition(self, gradient: np.ndarray) -> np.ndarray:
        """Divide by the Hessian, which has one 2-by-2 block for each pair of sources."""
        ratios = ((1 / self._powers).T @ self._powers).astype(float) / len(self._powers)
        least = (ratios + ratios.T - np.sqrt((ratios - ratios.T) ** 2 + 4)) / 2
        ratios += np.maximum(_MIN_CURVATURE - least, 0)
        return (gradient * ratios.T - gradient.T) / (ratios * ratios.T - 1)


class JointSeparation:
    """A separation that can be paused. It ends at the same filters however often it is."""

    def __init__(self, covs: Covariances, whitening: Whitening) -> None:
        white = _equally_loud(covs, whitening.whitener)
        self._key = checksum(white.factors)
        self._end = SEPARATIONS.get(self._key)
        self._white: Covariances | None = white  # None once it has ended
        self._curvature = Curvature(_MEMORY)
        self._n_steps = 0

    def filters(self, most_steps: int | None = None) -> np.ndarray:
        """Go on to the end, or to this step. Return rows, in the whitener's coordinates."""
        if self._end is not None and most_steps is None:
            self._white = None
            return self._end
        while self._white is not None and (most_steps is None or self._n_steps < most_steps):
            self._n_steps += 1
            if self._step(self._white) or self._n_steps == _MAX_STEPS:
                self._white = None
                self._curvature.forget()
                self._point.forget_trials()
                self._end = self._point.filters
                SEPARATIONS.keep(self._key, self._end)
        return self._point.filters if self._white is not None or self._end is None else self._end

    @cached_property
    def _point(self) -> _Point:
        assert self._white is not None
        return _rotated(self._white, _Point(self._white, _start(self._white)))

    def _step(self, white: Covariances) -> bool:
        """Take one step, and return whether it has converged."""
        point, curvature = self._point, self._curvature
        direction = -curvature.divide(point.gradient, point.precondition)
        self._point, step = _descend(white, point, direction)
        if self._point is point and curvature:
            curvature.forget()
            return False
        if point.loss - self._point.loss < _TOLERANCE:
            return True
        curvature.learn(step, self._point.gradient - point.gradient)
        return False


def _equally_loud(covs: Covariances, whitener: np.ndarray) -> Covariances:
    """Whiten the trials, and give each a mean power of 1. Single precision halves the time."""
    rank = whitener.shape[1]
    factors = np.empty((*covs.factors.shape[:2], rank), np.float32)
    for scaled, trial in zip(factors, covs.factors):
        white = trial @ whitener
        scaled[:] = white * (np.sqrt(rank) / (np.linalg.norm(white) or 1.0))
    return Covariances(factors)


def _start(covs: Covariances) -> np.ndarray:
    """Return the principal axes of the covariances' variation, which need no random numbers."""
    squares = np.zeros(covs.mean.shape)
    for trial in covs.factors:
        cov = trial.T @ trial
        squares += cov.T @ cov
    axes = np.linalg.eigh(squares / len(covs) - covs.mean @ covs.mean)[1].T
    return _decorrelated(axes, covs.mean)


def _decorrelated(rows: np.ndarray, cov: np.ndarray) -> np.ndarray:
    """Return the nearest rows whose outputs are uncorrelated, and of unit variance."""
    variances, axes = np.linalg.eigh(rows @ cov @ rows.T)
    return (axes / np.sqrt(np.maximum(variances, 1e-12 * variances[-1]))) @ axes.T @ rows


def _rotated(covs: Covariances, point: _Point) -> _Point:
    """Take FastICA's fixed-point steps, until their gains fall off.

    With more sources than a trial has coefficients, all stay mixed for long, and the Hessian of
    separated ones is a poor guide. With fewer, these steps gain nothing.
    """
    _, n_rows, size = covs.factors.shape
    most, noise = 0.0, 2 / n_rows
    for _ in range(_MAX_STEPS if n_rows < size else 0):
        moved = _Point(covs, _decorrelated(point.fixed_point(noise) @ point.filters, covs.mean))
        gain = point.loss - moved.loss
        point, most = moved if gain > 0 else point, max(most, gain)
        if gain <= most / 4:
            break
    return point


def _descend(covs: Covariances, point: _Point, step: np.ndarray) -> tuple[_Point, np.ndarray]:
    """Halve the step until the loss falls. Return the same point if it never does."""
    step = step / max(1, np.linalg.norm(step, axis=1).max() / _MAX_TURN)
    for _ in range(_MAX_HALVINGS):
        moved = _Point(covs, point.filters + step @ point.filters)
        if moved.loss < point.loss:
            return moved, step
        del moved  # before the next one takes its memory
        step = step / 2
    return point, step


# --- Tell apart by their spectra two sources whose powers change alike.
# A separation by changing powers leaves such a pair turned by a chance angle. A cause and the
# effect that follows it closely are one, and the blend of the two would seem to lie somewhere
# between them.

_ANGLES = np.deg2rad(np.arange(-45, 45))
_N_PARTS = 8


def turn_alike(pair: np.ndarray, coefs: np.ndarray) -> np.ndarray:
    """Turn two such separated sources, whose filters pass unit variance."""
    return _best_turn(as_complex(pair.astype(coefs.dtype) @ coefs)) @ pair


def _alike_pairs(levels: np.ndarray) -> list[list[int]]:
    """Return the pairs of columns that are each other's best match, and a close one."""
    correlations = np.atleast_2d(np.corrcoef(levels.T))
    np.fill_diagonal(correlations, 0)
    return [
        [first, second]
        for first, second in enumerate(correlations.argmax(axis=1))
        if first < second
        and correlations[second].argmax() == first
        and correlations[first, second] > limits.SAME_POWER
    ]


def _best_turn(spectra: np.ndarray) -> np.ndarray:
    """Return the likeliest rotation, if each source has its own power in each trial and part."""
    first, second = spectra.swapaxes(0, 1)
    products = np.real([first * first.conj(), second * second.conj(), first * second.conj()])
    products = in_parts(products, _N_PARTS).reshape(3, -1)
    cosines, sines = np.cos(_ANGLES), np.sin(_ANGLES)
    powers = np.column_stack([cosines**2, sines**2, 2 * cosines * sines]) @ products
    rest = products[0] + products[1] - powers
    best = np.log(np.maximum(powers * rest, np.finfo(float).tiny)).sum(axis=1).argmin()
    return np.array([[cosines[best], sines[best]], [-sines[best], cosines[best]]])


# --- The one separation of a band, in which the cause is looked for and the effect is tested.

_ENOUGH = 60  # channels times parts of the band; at 32 channels, parts gain nothing
_N_PLANES, _N_LAG_PARTS = 3, 3  # coherent pairs, and parts of the band with a phase of their own
_PART_BINS = 5  # at least, in a part of a band; with fewer, its covariance is mostly noise


def _count_parts(coefs: np.ndarray) -> int:
    """Return how many parts a band is cut into, so that the sources' spectra tell them apart too.

    Few channels otherwise leave rhythms mixed, which misplaces them.
    """
    _, n_channels, n_coefs = coefs.shape
    return max(1, min(_ENOUGH // n_channels, n_coefs // 2 // _PART_BINS))


def _in_parts_of_the_band(covs: Covariances, coefs: np.ndarray) -> Covariances:
    """Take each part of the band for a further trial. ``coefs`` are as in a `Summary`."""
    n_trials, n_channels, n_coefs = coefs.shape
    if (count := _count_parts(coefs)) == 1:
        return covs
    by_bin = coefs.reshape(n_trials, n_channels, 2, -1)
    parts = np.split(by_bin[..., : n_coefs // 2 // count * count], count, axis=3)
    pieces = (trial.reshape(n_channels, -1).astype(float) for part in parts for trial in part)
    return Covariances(np.array([factor(each) for each in pieces]))


class Separation:
    """The sources of one band. They are separated when they are first needed, and only once.

    The filters use only the channels ``search``, and only their ``rank`` strongest directions.
    """

    def __init__(
        self,
        summary: Summary,
        channel_types: np.ndarray,
        search: np.ndarray | None = None,
        rank: int | None = None,
    ) -> None:
        self.covs, self._coefs = summary.covs, summary.coefs
        channels = np.arange(len(channel_types)) if search is None else search
        self.space = data_space(self.covs.mean, channel_types, channels, rank)
        self._ended: tuple[np.ndarray, np.ndarray] | None = None

    def check_rank(self, n_effects: int) -> None:
        """Raise unless there is room for the cause and this many effects."""
        if self.space.rank <= n_effects:
            raise ValueError(
                f"The searched channels of epochs have rank {self.space.rank} in this band, too "
                f"low for a cause and {n_effects} effect(s). Use more channels, or raise rank."
            )

    @cached_property
    def whitening(self) -> Whitening:
        """Coordinates in which no loud trial dominates."""
        return robust_whitener(self.covs, self.space.whitener)

    @cached_property
    def coherent_planes(self) -> list[np.ndarray]:
        """Pairs of filters whose outputs are strongly coherent at a lag, the most coherent first.

        Each spans two sources that share a waveform, which a blind separation must split wrongly.
        """
        if self._coefs.shape[2] < 4:
            return []
        (whitener, loudness), by_part = self.whitening, []
        cosines, sines = np.split(self._coefs, 2, axis=2)
        weights = 1 / np.sqrt(loudness * len(loudness) * self.covs.mean.trace())
        for bins in np.array_split(np.arange(sines.shape[2]), min(_N_LAG_PARTS, sines.shape[2])):
            part = slice(bins[0], bins[-1] + 1)
            first, second = (
                np.multiply(each[:, :, part], weights[:, None, None], dtype=np.float32)
                for each in (sines, cosines)
            )
            one_way = np.tensordot(first, second, ((0, 2), (0, 2))) * self.covs.mean.trace()
            by_part.append(whitener.T @ (one_way - one_way.T) @ whitener)
        axes = np.linalg.eigh(sum(each @ each.T for each in by_part))[1].T[::-1]
        planes = axes[: min(_N_PLANES, len(axes) // 2) * 2].reshape(-1, 2, len(axes))
        coherencies = sum(np.abs(np.sum(planes[:, 0] @ each * planes[:, 1], 1)) for each in by_part)
        return list(planes[coherencies**2 >= limits.STRONG_LAG] @ whitener.T)

    @cached_property
    def _joint(self) -> JointSeparation:
        return JointSeparation(_in_parts_of_the_band(self.covs, self._coefs), self.whitening)

    @property
    def has_ended(self) -> bool:
        """Whether all its steps have been taken already."""
        return self._ended is not None

    def sources(self, most_steps: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Return filters in rows, each passing unit variance, and their log-bandpower by trial."""
        if self._ended is not None:
            return self._ended
        white = self._joint.filters(most_steps)
        filters = self.covs.standardised(white @ self.whitening.whitener.T)
        levels = floored_levels(self.covs.powers(filters))
        whole_band = self._coefs.size and _count_parts(self._coefs) == 1
        for pair in _alike_pairs(levels) if whole_band else []:
            filters[pair] = self.covs.standardised(turn_alike(filters[pair], self._coefs))
            levels[:, pair] = floored_levels(self.covs.powers(filters[pair]))
        self._ended = (filters, levels) if most_steps is None else self._ended
        return filters, levels
