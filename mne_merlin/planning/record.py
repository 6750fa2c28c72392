"""What `plan_study` returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from .._tables import Summarised

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ASSUMED = "{fmin:g}-{fmax:g} Hz, link {link}, stimulus {stimulus:g}, slope {slope:g}"


@dataclass(eq=False, repr=False)
class StudyPlan(Summarised):
    """The power of a study, against its trials and participants.

    Attributes
    ----------
    rows : list of dict
        Those of `to_data_frame`.
    params : dict
        What was assumed, and the number of the pilot's trials as ``n_recorded``.
    """

    rows: list[dict[str, float]]
    params: dict[str, Any]

    @property
    def _assumed(self) -> str:
        broad = self.params.get("broad")
        return _ASSUMED.format(**self.params) + (f", {broad} task effect" if broad else "")

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        table, n_recorded = self.to_data_frame(), self.params["n_recorded"]
        lines, offset = [("assumed", self._assumed)], self.params.get("offset")
        beamformer = f"a beamformer {1000 * (offset or 0):g} mm off its place"
        lines.append(("cause", "its true filter" if offset is None else beamformer))
        for size, rows in table.groupby("n_participants"):
            cells = [
                f"{row.n_trials} trials: {row.power:.0%} ({100 * row.low:.0f}-{100 * row.high:.0f})"
                for row in rows.itertuples()
            ]
            lines.append((f"{size} participant{'s' * (size != 1)}", "; ".join(cells)))
        if table.n_trials.max() > n_recorded:
            lines.append(("note", f"The pilot has {n_recorded} trials. More are extrapolated."))
        return "MERLiN plan | power, with its 95% interval", lines

    def to_data_frame(self) -> pd.DataFrame:
        """Return a row for each combination.

        Returns
        -------
        table : pandas.DataFrame
            ``n_trials`` per participant and ``n_participants``; the ``power``, from 0 to 1; and
            ``low`` and ``high``, its 95% interval for this pilot.
        """
        return pd.DataFrame(self.rows)

    def plot(self, *, show: bool = True) -> "Figure":
        """Draw the power against the trials, with a line for each number of participants.

        Parameters
        ----------
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            With the intervals, and a line at 80%.
        """
        from ..viz.planning import plot_plan

        return plot_plan(self.to_data_frame(), self._assumed, show)
