"""How much of the stimulus's effect on a behaviour passes through the cause, in one session."""

from typing import Any, Unpack

import mne

from .._messages import Verbose, log_level, warn
from ..checking.keywords import takes_options
from ..checking.seeds import Seed
from ..core.threads import single_threaded
from ..evidence.assessment import Streams
from ..mediation import words
from ..mediation.record import Mediation, to_mediation
from ..stats import direction
from ..stats.quantity import Quantity
from ..stats.sizes import Sizes
from .checks import is_specific, p_unadjusted
from .options import MediateOptions
from .session import Behaviour, Measured


@takes_options()
def mediate(
    epochs: mne.BaseEpochs,
    stim: Any,
    v: Any,
    outcome: Any,
    fmin: float,
    fmax: float,
    *,
    rng: Seed = None,
    verbose: Verbose = None,
    **options: Unpack[MediateOptions],
) -> Mediation:
    """Estimate how much of the stimulus's effect on an outcome passes through the cause.

    The cause, the model of the design and the shared fluctuation are those of `assess`. End the
    window before the earliest response, with ``tmax``: a movement changes bandpower itself.

    Parameters
    ----------
    epochs, stim, v
        As in `fit_epochs`. The stimulus is two conditions, or a dose.
    outcome : array-like | str
        One value per epoch or per original event, or the name of a metadata column: numbers, such
        as reaction times or ratings; or booleans or two labels, whose sizes are differences in
        proportion. A missing value marks a trial with no response, which is left out and counted.
    fmin, fmax : float
        The cause's band, in Hz.
    rng : int | numpy.random.Generator | None
        The seed of the shuffles. None is a fixed one.
    verbose : bool | str | int | None
        MNE's log level.
    **options

    Returns
    -------
    mediation : Mediation
        The indirect, direct and total effects, and how strong a confounder would have to be.

    See Also
    --------
    mediate_group
    """
    streams = Streams.of(0 if rng is None else rng)
    with log_level(verbose):
        behaviour = Behaviour.of(epochs, stim, v, outcome, fmin, fmax, options)
        measured, _ = behaviour.measure(streams)
    mediation = estimate(measured, behaviour.options["alpha"])
    for message in mediation.warnings:
        warn(message)
    return mediation


@single_threaded()
def estimate(measured: Measured, alpha: float) -> Mediation:
    """Return the sizes of one session."""
    model, cause, outcome, own = measured.model(), measured.cause, measured.outcome, measured.params
    first, link = model.response(cause).tested(alpha), model.link(outcome).tested(alpha)
    first = first._replace(p=max(first.p, measured.p_first))
    unadjusted = measured.model(with_shared=False).link(outcome).tested(alpha)
    link = link._replace(p=max(link.p, p_unadjusted(link, unadjusted)))
    sizes = Sizes.of_trials(model, cause, outcome, alpha).needing(max(first.p, link.p), alpha)

    numbers = {"stim_cause": first, "cause_outcome": link}
    numbers["with_cause"] = Quantity.of_correlation(measured.correlation_with(cause), measured.dof)
    specific = None
    if (recording := measured.recording) is not None:
        of_all = Quantity.of_correlation(measured.correlation_with(recording), measured.dof)
        lead = direction.order(outcome, cause, recording, measured.dose, measured.nuisance)
        numbers["with_recording"], specific = of_all, is_specific(of_all, lead.p, alpha)
    return to_mediation(
        sizes,
        own | words.of_outcome(own["outcome"], own["contrast"], own["n_trials"], alpha),
        numbers={name: row._asdict() for name, row in numbers.items()},
        specific=specific,
        n_missing=own["n_missing"],
        warnings=measured.warnings,
    )
