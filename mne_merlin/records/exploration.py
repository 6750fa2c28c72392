"""What an exploration returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
import pandas as pd

from .. import limits
from ..head.leadfield import template_forward
from ..inputs.channels import type_scales
from ..signals.covariances import data_space
from ..stats.paths import Quantity
from ..utils.docs import fill_doc
from ..utils.files import PathLike
from ..utils.linear import cosine
from ..utils.messages import Rows
from ..utils.terms import INCONCLUSIVE, NOT_SUPPORTED, SUPPORTED, chain_p_text, counted, p_text
from ..verdict.sentences import Checklist, briefly
from ..verdict.summary import path_rows
from .base import Record, older_release, open_report
from .evidence import Evidence, in_short, obstacle_rows, shown_checklist
from .packing import State, in_order, numbered, read_record
from .result import Result, cause_position, cause_rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..viz.studies import SourcePanel


# --- Rank the candidates of an exploration, and tell which are one and the same source.


def ranked(candidates: Sequence[Evidence]) -> list[int]:
    """Return the indices, best first.

    Supported chains go by the strength of their link, which is greatest where the band and the
    window fit best. Their p-values would not tell, since those reach the shuffles' floor.
    """

    def rank(index: int) -> tuple[float, float]:
        evidence = candidates[index]
        link = evidence.numbers.get("cause_effect_given_stim", {"estimate": 0.0})
        return 0.0 if evidence.supported else evidence.p_value, -abs(link["estimate"])

    return sorted(range(len(candidates)), key=rank)


def source_numbers(candidates: Sequence[Evidence]) -> list[int | None]:
    """Number the supported candidates' sources from 0, best first."""
    numbers: list[int | None] = [None] * len(candidates)
    seen: list[tuple[Result, int]] = []
    for index in ranked(candidates):
        if not candidates[index].supported:
            break
        result = candidates[index].result
        new = len({number for _, number in seen})
        numbers[index] = number = next((n for other, n in seen if _same(result, other)), new)
        seen.append((result, number))
    return numbers


def _same(weaker: Result, stronger: Result) -> bool:
    """Return whether the patterns look alike, or would give one waveform in the weaker's data."""
    assert weaker.covariance is not None
    cov, patterns = weaker.covariance, np.array([weaker.pattern, stronger.pattern])
    scales = type_scales(weaker.info, np.diag(cov))
    whitener = data_space(cov, scales).whitener
    return bool(
        cosine(*(patterns / scales)) > limits.SAME_PATTERN
        or cosine(*(patterns @ whitener)) > limits.SAME_WAVEFORM
    )


# --- What an exploration returns.

_EXTENT = ("fmin", "fmax", "tmin", "tmax")
_CELL = "{fmin:g}-{fmax:g} Hz, {tmin:.3g} to {tmax:.3g} s"
_MAP_CAPTION = (
    "The best candidate in each band and window: its link to the cause, and the indirect effect. "
    "The search inflates both. A frame marks a supported chain, with its family-wise p."
)


@fill_doc
@dataclass(eq=False, repr=False)
class Exploration(Record):
    """The evidence for an effect in each band and window. All p-values are family-wise.

    Attributes
    ----------
    evidence : list of Evidence
        One for each row of `to_data_frame`. Only `best` and `sources` have held-out numbers and
        bootstrap refits. In a band and window with no hint of a link, the fit is stopped early.
    source_numbers : list of int | None
        For each, the index of its source in `sources`, or None if it is not supported.
    """

    evidence: list[Evidence]
    source_numbers: list[int | None]

    @property
    def best(self) -> Evidence:
        """The supported candidate with the strongest link, or else that with the least p-value."""
        return self.evidence[ranked(self.evidence)[0]]

    @property
    def supported(self) -> bool:
        """Whether the chain is supported in any band and window."""
        return self.best.supported

    def __bool__(self) -> bool:
        return self.supported

    @property
    def verdict(self) -> str:
        """The verdict on the whole search: "not supported" only if all of its parts are."""
        verdicts = {each.verdict for each in self.evidence}
        return next(word for word in (SUPPORTED, INCONCLUSIVE, NOT_SUPPORTED) if word in verdicts)

    @property
    def sources(self) -> list[Evidence]:
        """Each distinct supported source once, where it is strongest. The best comes first."""
        first: dict[int, Evidence] = {}
        for index in ranked(self.evidence):
            if (number := self.source_numbers[index]) is not None:
                first.setdefault(number, self.evidence[index])
        return list(first.values())

    def _summary(self) -> tuple[str, Rows]:
        best, params = self.best, self.best.params
        rows = older_release(params)
        rows += [("in short", f"At {_cell(best)}: {in_short(best)}")] if best.checklist else []
        table = {name: Quantity(**row) for name, row in best.numbers.items()}
        rows += path_rows(table, "r", params["alpha"])
        rows.append(("searched", "{n_cells} combinations: {cells}".format(**params)))
        if not self.supported:
            p = chain_p_text(best.p_value)
            rows.append(("nearest", _cell(best) + (p and f" (family-wise {p})")))
        rows += obstacle_rows(best)
        for number, each in enumerate(self.sources):
            n_others = self.source_numbers.count(number) - 1
            more = f", and in {counted(n_others, 'more combination')}" if n_others else ""
            where = f"{_cell(each)} (family-wise {p_text(each.p_value)}){more}"
            rows.append((f"source {number}", where + briefly(each.follows)))
        return f"MERLiN exploration | stimulus -> cause -> effect: {self.verdict.upper()}", rows

    def _details(self) -> Rows:
        note = "The intervals, and the p-values that have no label, are uncorrected."
        return [*cause_rows(self.best.result.params), ("note", note)]

    def _appendix(self) -> Checklist:
        """Return that of the best candidate."""
        return shown_checklist(self.best)

    def _draw_diagram(self, forward: Any, subjects_dir: PathLike | None, show: bool) -> "Figure":
        return self.best.plot_diagram(forward, subjects_dir=subjects_dir, show=show)

    def to_data_frame(self) -> pd.DataFrame:
        """Return a row for each candidate in each band and window.

        Returns
        -------
        table : pandas.DataFrame
            Its ``fmin``, ``fmax``, ``tmin`` and ``tmax``; the ``verdict``, ``supported`` and
            ``p_value``; the estimates of ``cause_effect_given_stim``, ``stim_effect``,
            ``mediated_share``, ``plain_share`` and the ``indirect`` effect in percent; the index of
            the ``source`` in `sources`; and `Evidence.follows`.
        """
        shown = ["cause_effect_given_stim", "stim_effect", "mediated_share", "plain_share"]
        rows = [
            {key: each.result.params[key] for key in _EXTENT}
            | {"verdict": each.verdict, "supported": each.supported, "p_value": each.p_value}
            | each.to_data_frame().estimate.reindex(shown).to_dict()
            | {"indirect": each.mediation.indirect.estimate if each.mediation else np.nan}
            for each in self.evidence
        ]
        table = pd.DataFrame(rows).assign(source=pd.array(self.source_numbers, "Int64"))
        return table.assign(follows=[each.follows for each in self.evidence])

    def methods(self) -> str:
        """Describe the analysis for a paper's methods section.

        Returns
        -------
        paragraph : str
            That of `best`, which names every band and window.
        """
        return self.best.methods()

    def plot(
        self, forward: Any = None, *, subjects_dir: PathLike | None = None, show: bool = True
    ) -> "Figure":
        """Draw the sizes over time and frequency, above each source's pattern and brain map.

        Parameters
        ----------
        forward : mne.Forward | mne.minimum_norm.InverseOperator | None
            The head. None is the template, or no brain map if the channels have no place on it.
        %(subjects_dir)s
        %(show)s

        Returns
        -------
        fig : matplotlib.figure.Figure
            A supported chain is framed, and names its source.
        """
        from ..viz.studies import plot_exploration

        forward = self._head(forward)
        panels = [_panel(n, each, forward, subjects_dir) for n, each in enumerate(self.sources)]
        table = self.to_data_frame().iloc[ranked(self.evidence)]
        return plot_exploration(table, self.verdict, panels, forward, subjects_dir, show)

    def _head(self, forward: Any) -> Any:
        if forward is not None or not self.supported:
            return forward
        try:
            return template_forward(self.best.result.info)
        except ValueError:  # channels with no place, or of a kind that no head model describes
            return None

    def report(
        self,
        forward: Any = None,
        *,
        title: str = "MERLiN exploration",
        notes: str | None = None,
        subjects_dir: PathLike | None = None,
    ) -> "mne.Report":
        """Collect the map, the table, and the evidence for each source.

        Parameters
        ----------
        forward, subjects_dir
            As in `plot`.
        %(title)s

        Returns
        -------
        report : mne.Report
            Write it with ``report.save("report.html")``.
        """
        page = open_report(self, "Verdict", title, notes, forward, subjects_dir)
        forward = self._head(forward)
        fig = self.plot(forward, subjects_dir=subjects_dir, show=False)
        page.add_figure(fig, "Time and frequency", _MAP_CAPTION)
        page.add_columns(self.to_data_frame().drop(columns="supported"), "r", "All candidates")
        for number, each in enumerate(self.sources or [self.best]):
            section = f"Source {number}" if self.supported else "Nearest candidate"
            page.add_text(_cell(each), "Band and window", section)
            if forward is not None and self.supported:
                place = each.result.locate(forward, subjects_dir=subjects_dir)
                page.add_html(place.to_html(), "Place", section)
            each.add_to_report(page.report, section=section, summary=number > 0)
        return page.report

    @staticmethod
    def _to_file(state: State) -> State:
        return {"source_numbers": state["source_numbers"]} | numbered(state["evidence"])

    @staticmethod
    def _from_file(state: State) -> State:
        return {"evidence": in_order(state), "source_numbers": state["source_numbers"]}


def _cell(evidence: Evidence) -> str:
    return _CELL.format(**evidence.result.params)


def _panel(
    number: int, evidence: Evidence, forward: Any, subjects_dir: PathLike | None
) -> "SourcePanel":
    from ..viz.studies import SourcePanel

    result = evidence.result
    panel = SourcePanel(f"Source {number}: {_cell(evidence)}", result.pattern, result.info)
    if forward is None:
        return panel
    cause = cause_position(result, forward, subjects_dir)
    return panel._replace(stc=result.to_source(forward), cause=cause)


def read_exploration(fname: PathLike) -> Exploration:
    """Read what `Exploration.save` wrote.

    Parameters
    ----------
    fname : path-like
        The HDF5 file.

    Returns
    -------
    found : Exploration
        As it was saved.

    See Also
    --------
    Exploration.save : Write such a file.

    Examples
    --------
    >>> import mne_merlin as mm
    >>> epochs, truth, forward = mm.simulation.neurofeedback_session(rng=0)
    >>> found = mm.explore(epochs, truth.stim, truth.v, (55, 85), [(55, 85)], n_bootstrap=0, rng=0)
    >>> found.save("example-exploration.h5", overwrite=True)
    >>> mm.read_exploration("example-exploration.h5").verdict
    'supported'
    """
    return read_record(Exploration, fname)
