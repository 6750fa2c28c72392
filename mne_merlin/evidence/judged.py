"""What the evidence of one session and a study share: a verdict, and how it is shown."""

from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from .. import saving
from ..criteria import HELD, SUPPORTED, p_text
from ..mediation.record import Mediation
from ..results.records import Head, Record, State, from_state, to_state
from ..stats.quantity import Quantity
from ..stats.timing import Timing
from ..wording.checklist import Checklist

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..viz.report import Page

_PARTS: dict[str, Any] = {"timing": Timing, "checklist": Checklist}  # older files have neither


class Judged(Record):
    """A record with a verdict on one chain."""

    _STATISTIC: ClassVar[str]  # what a link's number is
    verdict: str
    reasons: list[str]
    numbers: dict[str, dict[str, float]]
    timing: Timing | None
    checklist: Checklist | None
    mediation: Mediation | None

    @property
    def supported(self) -> bool:
        """Whether every check held."""
        return self.verdict == SUPPORTED

    def __bool__(self) -> bool:
        return self.supported

    @property
    def follows(self) -> str | None:
        """What a supported chain has shown: "moment to moment", or only "trial to trial"."""
        return self.timing.follows if self.supported and self.timing else None

    def _appendix(self) -> Checklist:
        return shown_checklist(self)

    def _pack(self) -> State:
        state = super()._pack()
        state["mediation"] = self.mediation and to_state(self.mediation)
        return state | {name: state[name] and saving.state_of(state[name]) for name in _PARTS}

    @staticmethod
    def _with_parts(state: State) -> State:
        parts = {name: kind(**state[name]) for name, kind in _PARTS.items() if state.get(name)}
        if state.get("mediation"):
            parts["mediation"] = from_state(Mediation, state["mediation"])
        return state | parts

    def _add_sizes(self, page: "Page", section: str | None = None) -> None:
        if self.mediation is not None:
            page.add_html(self.mediation.to_html(), "Sizes", section)
            page.add_figure(self.mediation.plot(show=False), "Sensitivity", section=section)

    def _captions(self, head: Head) -> dict[str, str]:
        """Return the places of the cause and the effect, as far as they are known."""
        raise NotImplementedError

    def _draw_diagram(self, head: Head, show: bool) -> "Figure":
        from ..viz.diagram import Arrow, plot_diagram

        states = {each.topic: each.state for each in self._appendix().items}
        first, second = self._link("stim_cause"), self._link("cause_effect_given_stim")
        if self.timing is not None and self.timing.leader is not None:
            delay = self.timing.delay
            second += f"\n{1000 * abs(delay):.0f} ms {'later' if delay > 0 else 'earlier'}"
        direct = states.get("mediated_share")  # where that held, there is no path to colour
        arrows = {
            "first": Arrow(first, states.get("stim_cause")),
            "second": Arrow(second, states.get("cause_effect_given_stim")),
            "direct": Arrow(self._direct_path(), None if direct == HELD else direct),
        }
        return plot_diagram(
            arrows, self._captions(head), self.verdict.capitalize(), self.verdict, show
        )

    def _link(self, name: str) -> str:
        row = Quantity(**self.numbers.get(name, {}))
        if np.isnan(row.estimate):
            return "not tested"
        return f"{self._STATISTIC} = {row.estimate:+.2f}\n{p_text(row.p)}"

    def _direct_path(self) -> str:
        direct, share, plain = (
            Quantity(**self.numbers.get(name, {})).estimate
            for name in ("stim_effect_given_cause", "mediated_share", "plain_share")
        )
        if np.isnan(direct):
            return "direct path: not tested"
        beside = f" (plain share {plain:.2f})" if np.isfinite(plain) and plain != share else ""
        return (
            f"direct path, given the cause: {self._STATISTIC} = {direct:+.2f}\n"
            f"share through the cause: {share:.2f}{beside}"
        )


def shown_checklist(record: Judged) -> Checklist:
    """Return a record's checklist or, from an older file, its reasons in that form."""
    return record.checklist or Checklist([], {"Reasons": record.reasons})
