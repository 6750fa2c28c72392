"""A cap's dipole grid is kept on disk, and nothing depends on that working."""

from dataclasses import asdict

import numpy as np
import pytest

from mne_merlin.head import geometry


@pytest.fixture
def built(info):
    return geometry.of_sensors(info)


@pytest.fixture
def folder(built, tmp_path, monkeypatch):
    monkeypatch.setenv("MNE_MERLIN_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def never():
    pytest.fail("It was built again.")


def test_a_kept_geometry_is_the_one_that_was_built(built, folder):
    geometry.cached_geometry(b"a cap", lambda: built)
    read = geometry.cached_geometry(b"a cap", never)
    patterns = np.random.default_rng(0).standard_normal((5, 32))
    np.testing.assert_equal(read.grid.fit(patterns), built.grid.fit(patterns))
    np.testing.assert_equal(read.artefacts.misfits(patterns), built.artefacts.misfits(patterns))
    assert geometry.cached_geometry(b"another cap", lambda: None) is None


@pytest.mark.parametrize("library", ["mne", "numpy", "scipy"])
def test_another_environments_geometry_is_not_read(built, folder, library, monkeypatch):
    geometry.cached_geometry(b"a cap", lambda: built)
    monkeypatch.setattr(f"{library}.__version__", "another")
    assert geometry.cached_geometry(b"a cap", lambda: None) is None


def test_a_damaged_file_is_rebuilt(built, folder):
    geometry.cached_geometry(b"a cap", lambda: built)
    (path,) = folder.rglob("*.npz")
    content, middle = path.read_bytes(), path.stat().st_size // 2
    flipped = content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]
    headers = [
        content.index(b"{'descr'"),
        content.rindex(b"{'descr'"),
        content.rindex(b"PK\1\2") + 8,
    ]
    in_headers = [content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :] for at in headers]
    for broken in (b"", b"text", content[:middle], flipped, *in_headers):
        path.write_bytes(broken)
        geometry.cached_geometry(b"a cap", lambda: built)
        read = geometry.cached_geometry(b"a cap", never)
        np.testing.assert_equal(asdict(read.grid), asdict(built.grid))


def test_a_cache_that_cannot_be_written_is_passed_over(built, folder):
    folder.write_text("a file where the folder should be")
    assert geometry.cached_geometry(b"a cap", lambda: built) is built


def test_only_so_many_caps_are_kept(built, folder, monkeypatch):
    monkeypatch.setattr(geometry, "_N_KEPT", 2)
    for cap in (b"a", b"b", b"c"):
        geometry.cached_geometry(cap, lambda: built)
    assert len(list(folder.rglob("*.npz"))) == 2
