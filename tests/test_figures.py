"""Pictures, reprs and the report."""

import dataclasses

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from matplotlib.collections import PathCollection

import mne_merlin as mm


def red_pixels(image):
    return int(np.sum(image[..., 0].astype(int) - image[..., 2] > 80))


def pixels_of(ax):
    ax.figure.canvas.draw()
    image = np.asarray(ax.figure.canvas.buffer_rgba())[::-1]
    (left, bottom), (right, top) = ax.get_window_extent().get_points().astype(int)
    return image[bottom:top, left:right]


@pytest.fixture
def right_lateral(forward):
    """A blob on the right temporal lobe, far smaller than Brain can scale colours for."""
    points = forward["source_rr"]
    data = np.exp(-((np.linalg.norm(points - points[points[:, 0].argmax()], axis=1) / 0.02) ** 2))
    vertices = [hemi["vertno"] for hemi in forward["src"]]
    return mne.SourceEstimate(1e-20 * data[:, None], vertices, 0, 1, "fsaverage5")


def test_plot_source_paints_and_marks_the_right_views(right_lateral, forward):
    leftmost = forward["source_rr"][forward["source_rr"][:, 0].argmin()]
    axes = {ax.get_title(): ax for ax in mm.plot_source(right_lateral, cause=leftmost).axes[:4]}
    painted = {title for title, ax in axes.items() if red_pixels(pixels_of(ax)) > 20}
    marked = {
        title
        for title, ax in axes.items()
        if any(isinstance(c, PathCollection) and len(c.get_offsets()) for c in ax.collections)
    }
    assert (painted, marked) == ({"right lateral"}, {"left lateral"})


def test_plot_brain(display, right_lateral, epochs, forward, truth):
    v = mm.make_cause_filter(epochs, forward, truth.positions["cause"], 20, 45)
    brain = mm.plot_brain(right_lateral, cause=v, colorbar=False)
    try:
        assert isinstance(brain, mne.viz.Brain)
        image = brain.screenshot()
    finally:
        brain.close()
    left, right = np.array_split(image, 2, axis=1)
    assert red_pixels(right) > 100 > red_pixels(left)
    assert red_pixels(image[..., ::-1]) > 10  # the cause's blue dot


def test_plot_brain_without_a_display(right_lateral, monkeypatch):
    monkeypatch.setattr("sys.platform", "linux")
    for name in ("DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)
    with pytest.raises(RuntimeError, match="plot_source"):
        mm.plot_brain(right_lateral)


def test_plot_pattern_and_chain(result):
    axes = result.plot_pattern().axes[:2]
    assert [ax.get_title() for ax in axes] == ["Cause pattern", "Effect pattern"]
    assert all(ax.images for ax in axes)
    drawn = result.plot_chain().axes[1].collections[0].get_offsets()
    np.testing.assert_array_equal(drawn, np.column_stack([result.cause, result.effect]))


def test_plot_pattern_per_sensor_type_and_without_positions(meeg):
    epochs, truth, _ = meeg
    fig = mm.fit_epochs(epochs, "stim", truth.v, 20, 45).plot_pattern()
    assert sum(bool(ax.images) for ax in fig.axes) == 6
    basic = mm.fit(*mm.simulation.paper_data(rng=0)[:3], rng=0)
    heights = [bar.get_height() for bar in basic.plot_pattern().axes[1].patches]
    np.testing.assert_allclose(heights, basic.pattern / basic.pattern.max())
    assert len(basic.report()) == 4


def test_reprs(result, evidence):
    assert "in-sample" in repr(result.correlations)
    assert f"{result.correlations['cause_effect']:+.2f} (in-sample)" in repr(result)
    assert "20-45 Hz" in result._repr_html_()
    assert "SUPPORTED" in repr(evidence)
    assert "supported" in evidence.plot().get_suptitle()


def test_report_keeps_text_as_text(evidence, forward, tmp_path):
    markup = "<script>alert('x')</script>"
    result = dataclasses.replace(evidence.result, warnings=[markup])
    report = result.report(forward, evidence=evidence, title=markup, notes=markup)
    assert isinstance(report, mne.Report)
    assert not plt.get_fignums()
    report.save(tmp_path / "report.html", open_browser=False)
    html = (tmp_path / "report.html").read_text("utf-8")
    assert "<script>alert(" not in html
    assert html.count("&lt;script&gt;alert(") >= 3
    assert all(
        title in html
        for title in ("Brain map: dSPM", "Verdict", "joint diagonalisation", "unmeasured mediator")
    )
