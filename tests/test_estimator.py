"""The scikit-learn transformer, and applying a result to other data."""

import pickle
from pathlib import Path

import mne
import numpy as np
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

import mne_merlin as mm


def test_is_the_same_fit(epochs, truth, result):
    for model, data in (
        (mm.MERLiN(truth.v, 20, 45), epochs),
        (mm.MERLiN(truth.v, 20, 45, sfreq=128), epochs.get_data()),
    ):
        model = pickle.loads(pickle.dumps(clone(model).fit(data, truth.stim)))
        np.testing.assert_allclose(model.filters_, [result.filter], atol=1e-8)
        np.testing.assert_allclose(model.patterns_, [result.pattern], rtol=1e-6)
        np.testing.assert_allclose(model.transform(data), result.effect[:, None])
        np.testing.assert_allclose(model.transform(epochs.get_data()[:1]), [result.effect[:1]])


@pytest.mark.filterwarnings("ignore:The (stimulus hardly|effect's pattern)")
def test_in_a_cross_validated_pipeline(epochs, truth):
    pipeline = make_pipeline(mm.MERLiN(truth.v, 20, 45, info=epochs.info), LogisticRegression())
    y = truth.stim > 0

    def score(data, labels):
        return cross_val_score(pipeline, data, labels, cv=3, scoring="roc_auc", error_score="raise")

    np.testing.assert_allclose(score(epochs, y), score(epochs.get_data(), y))
    assert (
        score(epochs, y).mean()
        > 0.7
        > score(epochs, np.random.default_rng(0).permutation(y)).mean()
    )
    pipeline.set_params(merlin__n_effects=2).fit(epochs, y)
    assert pipeline[0].transform(epochs).shape == (60, 2)
    assert list(pipeline[0].get_feature_names_out()) == ["merlin0", "merlin1"]


def test_an_estimator_pickled_in_version_1_works():
    model = pickle.loads((Path(__file__).parent / "fixtures" / "estimator-v1.pkl").read_bytes())
    info = mne.create_info(model.ch_names_, 128.0, "eeg")
    head = mm.template_forward(info, spacing="ico3")
    epochs, truth = mm.simulate_epochs(info, head, 20, 45, power=0.3, duration=2, rng=0)
    signals = mne.filter.filter_data(model.filters_[0] @ epochs.get_data(), 128, 20, 45)
    np.testing.assert_allclose(model.transform(epochs)[:, 0], np.log(signals.std(axis=1)), atol=0.2)
    assert model.results_[0].artefacts == {}
    assert model.results_[0].to_source(head).data.max() == 1
    assert "MERLiN" in repr(model)
    assert truth.similarity(clone(model).fit(epochs, truth.stim).patterns_[0]) > 0.95


def unpickled(version):
    fixtures = Path(__file__).parent / "fixtures"
    return pickle.loads((fixtures / f"records-v{version}.pkl").read_bytes())


def test_sizes_pickled_in_version_4_work(tmp_path):
    old = unpickled(4)
    for sizes in old["mediation"], old["evidence"].mediation, old["study"].mediation:
        assert sizes.indirect.low > 0 and not sizes.by_level
        assert "indirect" in repr(sizes) and "Imai" in sizes.methods()
    old["study"].save(tmp_path / "study.h5")
    assert mm.read_study(tmp_path / "study.h5").tests().equals(old["study"].tests())


@pytest.mark.parametrize("version", [3, 4])
def test_pickled_records_work(version):
    old = unpickled(version)
    info = old["evidence"].result.info
    head = mm.template_forward(info, spacing="ico3")
    epochs, truth = mm.simulate_epochs(info, head, 20, 45, power=0.3, rng=0)
    assert isinstance(old["evidence"].result, mm.Result)
    assert "[held]" in old["evidence"].summary(full=True)
    assert old["evidence"].result.locate(head).region == old["place"].region
    assert np.corrcoef(old["estimator"].transform(epochs).T, truth.levels["effect"])[0, 1] > 0.9
    assert truth.similarity(clone(old["estimator"]).fit(epochs, truth.stim).patterns_[0]) > 0.95


def test_misuse(epochs, truth):
    model = mm.MERLiN(truth.v, 20, 45)
    with pytest.raises(NotFittedError):
        model.transform(epochs)
    with pytest.raises(ValueError, match="Set sfreq or info"):
        model.fit(epochs.get_data(), truth.stim)
    with pytest.raises(ValueError, match="31 channels, but 32"):
        model.fit(epochs, truth.stim).transform(epochs.get_data()[:, 1:])


def test_apply(result, epochs):
    expected = result.filter @ epochs.get_data()
    raw = mne.io.RawArray(np.hstack(list(epochs.get_data())), epochs.info)
    np.testing.assert_allclose(result.apply(raw).get_data()[0], expected.ravel())
    np.testing.assert_allclose(result.apply(epochs.average()).data[0], expected.mean(axis=0))
    source = result.apply(epochs.reorder_channels(epochs.ch_names[::-1]))
    np.testing.assert_allclose(source.get_data()[:, 0], expected)
    assert source.metadata.equals(epochs.metadata)
    with pytest.raises(ValueError, match="Cz"):
        result.apply(epochs.drop_channels("Cz"))
