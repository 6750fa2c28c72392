"""Head models and source maps."""

import dataclasses
import os
import subprocess
import sys

import mne
import numpy as np
import pytest
from mne.minimum_norm import apply_inverse, make_inverse_operator

import mne_merlin as mm


def peak_error(stc, forward, truth):
    return np.linalg.norm(forward["source_rr"][stc.data.argmax()] - truth.positions["effect"])


def test_sphere_and_bem_keep_the_whole_cortex_and_agree(info, forward):
    bem = mm.template_forward(info, model="bem", spacing="ico3")
    assert forward["nsource"] == bem["nsource"] == 1284
    np.testing.assert_allclose(forward["source_rr"], bem["source_rr"], atol=1e-6)
    fields = [head["sol"]["data"] - head["sol"]["data"].mean(axis=0) for head in (forward, bem)]
    cosines = np.sum(fields[0] * fields[1], axis=0) / np.prod(
        np.linalg.norm(fields, axis=1), axis=0
    )
    assert np.median(cosines) > 0.95


def test_names_as_files_spell_them():
    spelt, usual = ["Fc5.", "FP1", "EEG C3-REF", "T3", "Cz.."], ["FC5", "Fp1", "C3", "T7", "Cz"]
    first, second = (
        mm.template_forward(mne.create_info(names, 100.0, "eeg"), spacing="ico3")
        for names in (spelt, usual)
    )
    assert first.ch_names == spelt
    np.testing.assert_array_equal(first["sol"]["data"], second["sol"]["data"])
    with pytest.raises(ValueError, match=r"\['X9', 'Cheek'\]"):
        mm.template_forward(mne.create_info(["Cz", "X9", "Cheek"], 100.0, "eeg"))


def test_two_processes_fill_one_cache(tmp_path):
    code = (
        "import mne, mne_merlin as mm; info = mne.create_info(['Cz', 'Pz', 'Oz'], 100., 'eeg');"
        "print(abs(mm.template_forward(info, spacing='ico3')['sol']['data']).sum())"
    )
    env = os.environ | {"MNE_MERLIN_CACHE": str(tmp_path)}
    racers = [
        subprocess.Popen([sys.executable, "-c", code], env=env, stdout=subprocess.PIPE)
        for _ in "ab"
    ]
    first, second = (float(racer.communicate()[0]) for racer in racers)
    assert first == second > 0
    assert not list(tmp_path.rglob(".partial*"))


def test_a_damaged_cache_is_rebuilt(info, forward, tmp_path, monkeypatch):
    monkeypatch.setenv("MNE_MERLIN_CACHE", str(tmp_path))
    mm.template_forward(info, spacing="ico3")
    subject = mm.template_subjects_dir() / "fsaverage5"
    surface, sources = subject / "surf" / "lh.white", next(subject.glob("bem/*-src.fif"))
    whole = surface.read_bytes()
    surface.write_bytes(whole[:999] + bytes([whole[999] ^ 1]) + whole[1000:])
    sources.write_bytes(sources.read_bytes()[:5000])
    rebuilt = mm.template_forward(info, spacing="ico3")
    np.testing.assert_array_equal(rebuilt["sol"]["data"], forward["sol"]["data"])
    assert surface.read_bytes() == whole


def test_dspm_is_mne_s_with_identity_noise(result, forward):
    evoked = mne.EvokedArray(result.pattern[:, None], result.info)
    noise = mne.make_ad_hoc_cov(evoked.info, std=1.0)
    inverse = make_inverse_operator(evoked.info, forward, noise, depth=None)
    expected = apply_inverse(evoked, inverse, method="dSPM").data
    for stc in (result.to_source(forward, noise_cov="identity"), result.to_source(inverse)):
        assert isinstance(stc, mne.SourceEstimate)
        np.testing.assert_allclose(stc.data, expected / expected.max(), atol=1e-5)


@pytest.mark.parametrize(
    ("method", "reach"), [("sLORETA", 0.015), ("eLORETA", 0.015), ("dSPM", 0.025), ("MNE", 0.06)]
)
def test_peak_is_near_the_planted_source(result, forward, truth, method, reach):
    assert peak_error(result.to_source(forward, method), forward, truth) < reach


def test_fixed_orientations(result, forward, truth):
    fixed = mne.convert_forward_solution(forward, surf_ori=True, force_fixed=True)
    assert peak_error(result.to_source(fixed, "sLORETA"), forward, truth) < 0.015


def test_any_eeg_reference(result, forward):
    bare = mne.create_info(result.ch_names, 128.0, "eeg")
    other = dataclasses.replace(result, info=bare, pattern=result.pattern - result.pattern[4])
    np.testing.assert_allclose(
        other.to_source(forward).data, result.to_source(forward).data, atol=1e-5
    )


def test_mixed_sensor_types(meeg):
    epochs, truth, forward = meeg
    found = mm.fit_epochs(epochs, truth.stim, truth.v, 20, 45)
    assert peak_error(found.to_source(forward, "sLORETA"), forward, truth) < 0.015


def test_own_volume_model(info, volume):
    epochs, truth = mm.simulate_epochs(info, volume, 20, 45, rng=0)
    v = mm.make_cause_filter(epochs, volume, truth.positions["cause"], 20, 45)
    stc = mm.fit_epochs(epochs, "stim", v, 20, 45).to_source(volume, "sLORETA")
    assert isinstance(stc, mne.VolSourceEstimate)
    assert peak_error(stc, volume, truth) < 0.025
    assert len(mm.plot_source(stc, forward=volume, cause=v).axes) == 4
    with pytest.raises(ValueError, match="Pass forward="):
        mm.plot_source(stc)
    scan = mm.beamformer_scan(epochs, "stim", v, volume, 20, 45)
    assert np.linalg.norm(scan.position - truth.positions["effect"]) < 0.025


def test_scan_finds_the_effect_and_not_the_distractors(epochs, truth, forward):
    scan = mm.beamformer_scan(epochs, "stim", truth.v, forward, 20, 45)
    rows = {
        name: np.linalg.norm(forward["source_rr"] - at, axis=1).argmin()
        for name, at in truth.positions.items()
    }
    assert np.linalg.norm(scan.position - truth.positions["effect"]) < 0.015
    assert truth.similarity(scan.pattern) > 0.9
    assert scan.table.p_cause[rows["effect"]] < 1e-6
    assert not scan.table.selected[[rows["cause"], rows["direct"]]].any()
    assert scan.stc.data.shape == (1284, 1)
    assert np.all(scan.stc.data[scan.table.selected.to_numpy()] > 0)


def test_scan_agrees_with_mne_s_beamformers(epochs, truth, forward):
    scan = mm.beamformer_scan(epochs, "stim", truth.v, forward, 20, 45)
    epochs.filter(20, 45, l_trans_bandwidth=1, h_trans_bandwidth=1, verbose="error")
    cov = mne.compute_covariance(epochs, verbose="error")
    surface = mne.convert_forward_solution(forward, surf_ori=True, force_fixed=True)
    filters = mne.beamformer.make_lcmv(epochs.info, surface, cov)
    levels = np.log(
        [stc.data.std(axis=1) for stc in mne.beamformer.apply_lcmv_epochs(epochs, filters)]
    )
    cause = np.log((truth.v @ epochs.get_data()).std(axis=1))
    assert np.corrcoef(scan.table.r_cause, np.corrcoef(cause, levels.T)[0, 1:])[0, 1] > 0.98
