"""From the argument ``target`` to a place and a field in this session's channels."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from mne.beamformer import Beamformer

from .._messages import collected_warnings
from ..checking import channels, filters
from ..core.geometry.dipoles import DipoleGrid
from ..core.geometry.site import Site
from ..core.searching.named import Target
from ..head import areas, geometry, shapes, source_space
from ..head.leadfield import Heads, nearest
from ..head.location import Place, template_mni
from ..head.region import CauseRegion, region_site
from ..head.sensors import other_cap
from ..head.template import template_forward
from ..reading.neighbourhood import head_grids
from ..reading.request import Request
from ..results.result import Result
from .judged import Judged
from .novelty import refuse_own_trials

_ACCEPTED = "a result, evidence, study, place, beamformer, filter, label, region or position"


def check_target(request: Request, options: Mapping[str, Any]) -> Target | None:
    """Return what ``target`` names, or raise."""
    if (given := options["target"]) is None:
        return None
    with collected_warnings() as about_the_head:
        target = _Reader(request, options).read(given)
    request.warnings.extend(about_the_head)
    return target


class _Reader:
    """Reads each kind of target."""

    def __init__(self, request: Request, options: Mapping[str, Any]) -> None:
        self._request, self._info = request, request.info
        self._forward, self._picks = options["forward"], options["picks"]
        self._subjects_dir = options.get("subjects_dir")

    def read(self, given: Any) -> Target:
        if isinstance(given, Result):
            return self._of_result(given)
        if isinstance(given, Judged | Place):
            return self._of_record(given)
        if isinstance(given, Beamformer):
            return Target("a beamformer's place", self._of_beamformer(given))
        if isinstance(given, CauseRegion):
            return Target("a region", region_site(given, self._request.heads))
        if isinstance(given, str) and self._forward is None:  # it names a structure of a head
            raise TypeError(f"target must be {_ACCEPTED}, got {given!r}.")
        if areas.is_area(given):
            return Target("an area", self._of_area(given))
        return self._of_numbers(given)

    def _of_record(self, record: Any) -> Target:
        """A study has a place alone, and so has a place that is not a result's effect."""
        if (result := getattr(record, "result", None)) is not None:
            return self._of_result(result, getattr(record, "mni", None))
        site = self._at_mni(record.mni)
        if isinstance(record, Place):
            return Target("a place", site)
        return Target("the place of an earlier study", site, marks=record.marks)

    def _of_result(self, result: Result, mni: np.ndarray | None = None) -> Target:
        if result.info is None:
            raise TypeError("target is a result of fit, which has no channels. Use fit_epochs.")
        if kind := result.artefacts.get("effect"):
            raise ValueError(f"target is no brain source ({kind}), so it cannot be an effect.")
        refuse_own_trials(result, self._request.epochs)
        known = (
            {} if other_cap(result.info, self._info) else dict(zip(result.ch_names, result.pattern))
        )
        pattern = np.array([known.get(name, np.nan) for name in self._info.ch_names])
        enough = np.isfinite(pattern).sum() >= min(geometry.MIN_SENSORS, len(result.pattern))
        mni = template_mni(result.pattern, result.info) if mni is None else mni
        placed = mni is not None and head_grids(self._request.heads, self._forward) is not None
        if not (enough or placed):
            raise ValueError(
                "target shares too few channels with epochs, and one of the two has no positions. "
                "Set a montage, or use the same channels."
            )
        site = self._at_mni(mni) if placed and mni is not None else None
        return Target("the effect of an earlier analysis", site, pattern if enough else None)

    def _of_beamformer(self, given: Beamformer) -> Site:
        shared = [name for name in self._info.ch_names if name in given["ch_names"]]
        if len(shared) < min(geometry.MIN_SENSORS, self._info["nchan"]):
            if "source_rr" not in given:
                raise ValueError("target is a beamformer for other channels. Give its position.")
            return self._at(given["source_rr"][0])
        try:
            fields = filters.lead_fields(given, shared, None, None)
        except ValueError as error:
            raise ValueError(f"target must be a beamformer for one source: {error}") from error
        assert fields is not None
        heads = self._request.heads
        heads = (
            heads if shared == self._info.ch_names else Heads(channels.subset(self._info, shared))
        )
        return self._at(Site.of_field(self._cortex(heads), fields).centre)

    def _of_area(self, area: Any) -> Site:
        forward = template_forward(self._info) if self._forward is None else self._forward
        try:
            return region_site(CauseRegion(forward, area), self._request.heads)
        except ValueError as error:
            raise ValueError(str(error).replace("where", "target", 1)) from error

    def _of_numbers(self, given: Any) -> Target:
        if not hasattr(given, "__len__"):
            raise TypeError(f"target must be {_ACCEPTED}, got {type(given).__name__}.")
        if not hasattr(given, "keys") and np.shape(given) == (3,) and self._info["nchan"] != 3:
            return Target("a position", self._at(filters.real_array("target", given, _ACCEPTED)))
        info, names = self._request.epochs.info, self._info.ch_names
        return Target("a filter", filter=filters.weights("target", given, info, names, self._picks))

    def _at_mni(self, mni: np.ndarray) -> Site:
        if not np.isfinite(mni).all():
            raise ValueError("target is a place with no coordinates, so it is no brain source.")
        if self._forward is None:
            return self._at(shapes.to_head(mni / 1000))
        affine, _ = source_space.mni_affine(self._forward, self._subjects_dir)
        return self._at((mni / 1000 - affine[3]) @ np.linalg.inv(affine[:3]))

    def _at(self, position: np.ndarray) -> Site:
        grid = self._cortex(self._request.heads)
        nearest(grid.positions, position, "target")  # which refuses a position outside the head
        return Site(grid, position[None], position)

    def _cortex(self, heads: Heads) -> DipoleGrid:
        if (grids := head_grids(heads, self._forward)) is None:
            raise ValueError(
                "target is a place, but too few channels have a position. Set a "
                "montage, pass forward, or name the target by a filter."
            )
        return grids.cortex
