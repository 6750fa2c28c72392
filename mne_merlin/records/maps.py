"""A study's maps of the paths, corrected for the family-wise error."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
import pandas as pd
import scipy.sparse
import scipy.special
from scipy.spatial import KDTree

from .. import limits
from ..head.anatomy import cortex_vertices, medial_wall, on_template
from ..head.source_space import region_at
from ..inputs.keywords import Seed, generator
from ..inputs.memory import MAX_PERMUTATIONS
from ..utils.docs import fill_doc
from ..utils.messages import Summarised, check_count, check_number, check_option, quiet
from ..utils.terms import p_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAPS = {
    "stimulus": "the stimulus's effect on power",
    "link": "the link to the cause",
    "indirect": "the indirect effect, through the cause",
}
_NEIGHBOURS = 1.75  # spacings of the places, within which they touch
_REACH = 20.0  # mm from a place, beyond which the template gets no value
_CAVEAT = (
    "A cluster is an association, and no evidence of a chain. Its p-value holds for the cluster as "
    "a whole, so neither its extent nor its peak localises a source."
)


@fill_doc
@dataclass(eq=False, repr=False)
class MapTest(Summarised):
    """A map that was tested across participants, as `Study.test_map` returns it.

    A cluster shows an association, and is no evidence of a chain. Its extent does not localise a
    source.

    Attributes
    ----------
    t, p : mne.SourceEstimate
        On the template: the t-statistic, and the corrected p-value of the cluster that each vertex
        lies in. Outside any cluster p is 1. In the masked cortex around the cause, t is 0 too.
    clusters : pandas.DataFrame
        A row for each significant cluster: its peak's ``x``, ``y`` and ``z`` (MNI, in millimetres),
        ``region`` and ``t``; the corrected ``p``; and its size as ``n_places``.
    cause_mni : numpy.ndarray, shape (3,)
        As in `Study`.
    params : dict
        The ``kind`` of map, and the options of the test.
    left_out : numpy.ndarray, shape (n_vertices,) | None
        Which vertices of ``t`` lie in that masked cortex.
    """

    t: mne.SourceEstimate
    p: mne.SourceEstimate
    clusters: pd.DataFrame
    cause_mni: np.ndarray
    params: dict[str, Any]
    left_out: np.ndarray | None = None

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        rows = [
            (
                f"cluster {number}",
                f"corrected {p_text(row.p)}, {row.n_places} places; peak t = {row.t:+.1f} in the "
                f"{row.region}, MNI ({row.x:z.0f}, {row.y:z.0f}, {row.z:z.0f}) mm",
            )
            for number, row in enumerate(self.clusters.itertuples())
        ]
        rows = rows or [("clusters", f"none at a corrected p of {self.params['alpha']:g}")]
        rows += [("participants", str(self.params["n_participants"])), ("bear in mind", _CAVEAT)]
        return f"MERLiN map | {MAPS[self.params['kind']]}", rows

    def methods(self) -> str:
        """Describe the test for a paper's methods section.

        Returns
        -------
        paragraph : str
            With this test's own settings.
        """
        params = self.params
        of_link = (
            " The beamformers nulled the cause and the separated sources beside it, and the cortex "
            "around it was masked. The slope was adjusted "
            "for the stimulus and for principal components of the other sources' log-bandpower."
        )
        if params["kind"] == "stimulus":
            of_link = ""
        return (
            f"We mapped {MAPS[params['kind']]} as standardised slopes between trials, from the "
            "log-bandpower of LCMV beamformers in their orientation of maximum power, smoothed "
            f"over 10 mm.{of_link} The maps of "
            f"{params['n_participants']} participants were tested against zero by a two-sided "
            f"cluster-based permutation test in MNE-Python ({params['n_permutations']} sign flips, "
            f"cluster-forming threshold p = {params['threshold']:g}, cluster mass). {_CAVEAT}"
        )

    def plot(self, *, show: bool = True, **options: Any) -> "Figure":
        """Draw t in the significant clusters or, if there are none, the uncorrected map.

        Parameters
        ----------
        %(show)s
        **options
            As in `plot_source`, such as ``axes``, ``views`` and ``cmap``.

        Returns
        -------
        fig : matplotlib.figure.Figure
            With the cause marked, and the cortex that was left out in dark grey.
        """
        from ..viz.cortex import marks_on_template, plot_source

        shown, title = self.t.copy(), MAPS[self.params["kind"]].capitalize()
        if len(self.clusters):
            shown.data *= self.p.data <= self.params["alpha"]
            title += f": clusters at a corrected p of {self.params['alpha']:g}"
        else:
            title += ": no significant cluster. The map is uncorrected."
        least = self.params["least_t"] if len(self.clusters) else 0.5 * self.params["least_t"]
        clim = least, max(np.abs(shown.data).max(), 1.5 * self.params["least_t"])
        own: dict[str, Any] = {"title": title, "label": "t", "signed": True, "clim": clim}
        own |= {"cause": marks_on_template({"cause": self.cause_mni}).get("cause")}
        own["left_out"] = self.left_out
        return plot_source(shown, show=show, **own | options)


def map_test(
    kind: str,
    maps: np.ndarray,
    places: np.ndarray,
    masked: np.ndarray,
    cause: np.ndarray,
    alpha: float,
    n_permutations: int,
    threshold: float,
    rng: Seed,
) -> MapTest:
    """Test maps of shape (n_participants, n_kinds, n_places). Places are MNI millimetres."""
    check_option("kind", kind, tuple(MAPS))
    n_permutations = check_count(
        "n_permutations", n_permutations, round(1 / alpha), MAX_PERMUTATIONS
    )
    threshold = check_number("threshold", threshold, 1e-6, 0.25)
    if refusal := why_untestable(kind, len(maps), masked, alpha):
        raise ValueError(refusal)
    values, n_flips = maps[:, list(MAPS).index(kind)].astype(float), 2 ** (len(maps) - 1)
    least_t = float(scipy.special.stdtrit(len(maps) - 1, 1 - threshold / 2))
    touching, spacing = _adjacency(places)
    masked = masked & (kind != "stimulus")
    tested = np.flatnonzero((np.ptp(values, axis=0) > 0) & ~masked)
    with quiet("error"):
        statistics, clusters, p_values, _ = mne.stats.permutation_cluster_1samp_test(
            values[:, tested],
            least_t,
            n_permutations,
            adjacency=touching[np.ix_(tested, tested)].tocoo(),
            seed=int(generator(0 if rng is None else rng).integers(2**31)),
        )
    t, p, rows = np.zeros(len(places)), np.ones(len(places)), []
    t[tested] = statistics
    for (members,), p_value in zip(clusters, p_values):
        inside = tested[members]
        p[inside], peak = p_value, inside[np.abs(t[inside]).argmax()]
        if p_value <= alpha:
            rows.append(
                (*places[peak], region_at(places[peak] / 1000), t[peak], p_value, len(inside))
            )
    table = pd.DataFrame(rows, columns=["x", "y", "z", "region", "t", "p", "n_places"])

    distances, nearest = KDTree(places).query(1000 * cortex_vertices())
    covered = (distances < max(_REACH, spacing)) & ~medial_wall().ravel()
    params = {"kind": kind, "alpha": alpha, "threshold": threshold, "least_t": least_t}
    params |= {"n_participants": len(maps), "n_permutations": min(n_permutations, n_flips)}
    return MapTest(
        t=on_template(np.where(covered, t[nearest], 0)),
        p=on_template(np.where(covered, p[nearest], 1)),
        clusters=table.sort_values(["p", "n_places"], ascending=[True, False], ignore_index=True),
        cause_mni=cause,
        params=params,
        left_out=covered & masked[nearest],
    )


def why_untestable(kind: str, n_participants: int, masked: np.ndarray, alpha: float) -> str | None:
    """Say why a map cannot be tested, if it cannot."""
    if n_participants < (needed := 1 + int(np.ceil(-np.log2(alpha)))):
        return (
            f"A corrected map needs at least {needed} participants. With {n_participants}, no "
            f"cluster can have a p-value under {0.5 ** (n_participants - 1):.3g}, so an empty map "
            "would say nothing."
        )
    if kind != "stimulus" and masked.all():
        return (
            "The cause came as values and could not be placed, so its own source would show as a "
            "cluster. Give v or cause_pattern, or external=True if it lies outside the recording."
        )
    return None


def _adjacency(places: np.ndarray) -> tuple[scipy.sparse.csr_matrix, float]:
    """Return which places touch, and their spacing in millimetres."""
    tree = KDTree(places)
    spacing = max(1000 * limits.SPACING, np.median(tree.query(places, 2)[0][:, 1]))
    pairs = tree.query_pairs(_NEIGHBOURS * spacing, output_type="ndarray").T
    one_way = scipy.sparse.csr_matrix((np.ones(pairs.shape[1]), pairs), (len(places),) * 2)
    return one_way + one_way.T, spacing
