"""`mediate_table`: a mediation from a plain table of trials, with no claim about sources."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from . import limits
from .behaviour import (
    Measured,
    check_estimable,
    check_one_contrast,
    of_group,
    of_session,
    refuse_untestable,
)
from .inputs import columns
from .inputs.options import Options, check_allowed, flag
from .inputs.outcomes import as_numbers, outcome_of
from .inputs.participants import check_count_of_people
from .records.mediation import Mediation
from .session.request import Experiment
from .stats.design import Design
from .stats.mediation import Sample
from .stats.misleading import Allowed
from .utils.docs import fill_doc
from .utils.messages import check_number, check_type, warn
from .utils.parallel import single_threaded
from .utils.terms import brief, some
from .verdict.findings import FAULTS


class _Roles(NamedTuple):
    """The names of the columns."""

    stim: Hashable
    cause: Hashable
    outcome: Hashable
    runs: Hashable | None
    by: Hashable | None
    covariates: list[Hashable]


@fill_doc
def mediate_table(
    table: pd.DataFrame,
    stim: Hashable,
    cause: Hashable,
    outcome: Hashable,
    *,
    participants: Hashable | None = None,
    runs: Hashable | None = None,
    covariates: Hashable | Sequence[Hashable] | None = None,
    by: Hashable | None = None,
    drift: bool = True,
    alpha: float = 0.05,
    allow: str | Sequence[str] = (),
) -> Mediation:
    """Estimate how much of a stimulus's effect passes through a cause, from a table of trials.

    Use it if you already have one value per trial, such as an ERP amplitude, an fMRI response or a
    power from another tool. It allows for the design as `mediate` does. It sees no sources, so it
    cannot check for leakage, artefacts or changes in global power.

    Parameters
    ----------
    table : pandas.DataFrame | polars.DataFrame
        A row for each trial. Each participant's rows are in their recorded order. A row with a
        missing value is left out and counted, but its stimulus is still used to adjust the
        neighbouring trials for carry-over.
    stim : str
        The column of the randomised stimulus: two conditions, or a dose.
    cause : str
        The column of the supposed mediator: numbers, two labels, or an ordered ``Categorical``.
    outcome : str
        The column of the outcome: numbers, two labels, or an ordered ``pandas.Categorical``.
    participants : str | None
        The column that names each trial's participant. The paths are then estimated in each
        participant, and tested across them. If None, all rows are taken to be one session.
    runs : str | None
        The column of the runs, whose means are removed.
    covariates : str | list of str | None
        The columns of further variables to allow for. They must not depend on the stimulus. Text,
        and a few whole numbers that repeat, are read as a factor.
    by : str | None
        The column of a second factor, within or between participants. See `Mediation.contrast`.
    drift : bool
        Whether the rows are in their recorded order. If so, the estimates are adjusted for drift,
        warming up, carry-over and the last trial, and the standard errors allow for
        autocorrelation. If not, the order of the rows has no effect.
    alpha : float
        The significance level. The default gives 95% confidence intervals.
    allow : str | list of str
        The names of checks to pass over, as in `mediate`. A refusal names its check.

    Returns
    -------
    mediation : Mediation
        The indirect, direct and total effects, and how strong a confounder would have to be.

    See Also
    --------
    mediate : Mediation of a behavioural outcome, in one session.
    mediate_group : Mediation of a behavioural outcome, across participants.

    References
    ----------
    %(Imai)s

    Examples
    --------
    >>> import mne_merlin as mm
    >>> table = mm.datasets.load_pain().query("modality == 'pain'")
    >>> sizes = mm.mediate_table(
    ...     table, "stim_level", "nps_stim", "rating", participants="participant", runs="block"
    ... )
    >>> bool(sizes.indirect.low > 0)
    True
    """
    table = columns.as_pandas(table)
    check_type("table", table, pd.DataFrame, "a pandas or Polars table with a row for each trial")
    alpha, drift = check_number("alpha", alpha, 1e-6, 0.25), flag("drift", drift)
    several = isinstance(covariates, list | tuple | pd.Index | np.ndarray)
    listed: Any = covariates if several else [] if covariates is None else [covariates]
    roles = _Roles(stim, cause, outcome, runs, by, list(listed))
    _check_columns(table, roles, participants)
    allowed = check_allowed("allow", allow)
    table, name = _in_numbers(table.reset_index(drop=True), roles)
    if participants is not None:
        return _of_participants(table, roles, name, participants, drift, alpha, allowed)
    mediation = of_session(_measure(table, roles, name, drift, False), alpha, allowed)
    for message in mediation.warnings:
        warn(message)
    return mediation


def _check_columns(table: pd.DataFrame, roles: _Roles, participants: Hashable | None) -> None:
    named: dict[str, Any] = {"participants": participants} | roles._asdict()
    pairs = [("covariates", each) for each in named.pop("covariates")] + list(named.items())
    for role, name in pairs:
        if name is None and role not in ("stim", "cause", "outcome"):
            continue
        check_type(role, name, Hashable, "the name of a column of table")
        if (count := list(table.columns).count(name)) != 1:
            raise ValueError(
                f"{role}={name!r} must name one column of table, but it names {count}. The columns "
                f"are {brief(list(table.columns))}."
            )
    variables = [roles.stim, roles.cause, roles.outcome, *roles.covariates]
    if len(set(variables)) < len(variables):
        raise ValueError(
            "stim, cause, outcome and covariates must be different columns, got "
            f"{brief(variables)}."
        )


def _in_numbers(table: pd.DataFrame, roles: _Roles) -> tuple[pd.DataFrame, str]:
    """Code the cause and the outcome once for all participants. Return the outcome's name too.

    A row that lacks any other value then lacks its cause too.
    """
    rows, coded = columns.Rows(len(table)), table.copy(deep=False)
    name = roles.outcome if isinstance(roles.outcome, str) else "outcome"
    outcome, name = as_numbers("outcome", rows.with_gaps("outcome", table[roles.outcome]), name)
    cause = as_numbers("cause", rows.with_gaps("cause", table[roles.cause]), "")[0]
    for other in (roles.stim, roles.runs, roles.by, *roles.covariates):
        if other is not None:
            cause[rows.with_gaps(str(other), table[other]).isna()] = np.nan
    coded[roles.cause], coded[roles.outcome] = cause, outcome
    return coded, name


def _of_participants(
    table: pd.DataFrame,
    roles: _Roles,
    outcome: str,
    participants: Hashable,
    drift: bool,
    alpha: float,
    allow: Allowed,
) -> Mediation:
    """Analyse each participant. One who fails is reported, and the rest are kept."""
    people = columns.Rows(len(table)).column("participants", table[participants])
    columns.check_spelling("participants", people)
    found, failures, warned = {}, {}, defaultdict(list)
    for name, own in table.groupby(people, sort=False, observed=True):
        name = name.item() if isinstance(name, np.generic) else name
        try:
            found[name] = _measure(own.reset_index(drop=True), roles, outcome, drift, True)
        except (ValueError, TypeError) as error:
            failures[name] = str(error)
            warned[f"They are left out. {error}"].append(name)
    check_count_of_people(found, failures)
    for name, each in found.items():
        for text in each.warnings:
            warned[text].append(name)
    for text, names in warned.items():
        warn(f"Participant(s) {some(map(repr, names))}: {text}")
    return of_group(found, {name: [name] for name in found}, failures, alpha, allow)


@single_threaded()
def _measure(
    table: pd.DataFrame, roles: _Roles, name: str, drift: bool, in_group: bool
) -> Measured:
    """Model one session's design. Rows with no cause are like rejected epochs."""
    kept = np.flatnonzero(table[roles.cause].notna())
    columns.check_enough(len(kept))
    rows = columns.Rows.of_table(len(table), kept)
    runs, by = (None if role is None else table[role] for role in (roles.runs, roles.by))
    by = columns.SessionFactor(by, False) if in_group and by is not None else by
    options = Options(covariates=table[roles.covariates], runs=runs, by=by, drift=drift)
    stim, contrast, layout, faults = Experiment.of(rows, table[roles.stim], options)
    check_one_contrast(stim)
    cause = columns.numbers(rows, "cause", table[roles.cause])
    outcome = outcome_of(rows, table[roles.outcome], layout.events)
    refuse_untestable(faults)

    design = Design.of(stim, cause, layout, drift)
    sample = Sample.of(design, layout, contrast, cause, outcome.values)[np.isfinite(outcome.values)]
    check_estimable(sample, limits.LEAST_DOF_IN_A_GROUP)

    params = {"table": True, "cause_column": str(roles.cause), "outcome": name, "n_shared": 0}
    params |= {"contrast": contrast.words, "drift": drift, "runs": runs is not None}
    params["allowed_for"] = design.allowed_for
    params |= {"n_covariates": layout.covariates.shape[1], "n_trials": len(sample)}
    params |= {"n_missing": len(table) - len(sample)}
    params |= {"conditions": contrast.conditions} if contrast.conditions else {}
    warnings = rows.warnings + outcome.warnings + [FAULTS[key].text for key in faults]
    return Measured(sample, params, warnings)
