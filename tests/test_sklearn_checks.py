"""scikit-learn's own estimator checks.

They pass tables, and skip an estimator that takes trials. So each number becomes the log amplitude
of one channel's noise, and all else is `MERLiN`'s own.
"""

import numpy as np
import pytest
from sklearn.utils import estimator_checks as checks
from sklearn.utils.validation import check_is_fitted, validate_data

import mne_merlin as mm

pytestmark = pytest.mark.filterwarnings("ignore::mne_merlin.MerlinWarning")
N_CHANNELS = 4
NOISE = np.random.default_rng(0).standard_normal((N_CHANNELS, 32))
CANNOT_APPLY = {
    "check_fit2d_1sample": "the error speaks of trials, since a sample is a point in time",
    "check_parameters_default_constructible": (
        "min_distance's default is a subclass of float, by which it is known not to be the user's"
    ),
}


class OnTables(mm.MERLiN):
    def fit(self, X, y):
        X, y = validate_data(self, X, y, dtype=float, y_numeric=True)
        return super().fit(trials(X), y)

    def transform(self, X):
        check_is_fitted(self)
        return super().transform(trials(validate_data(self, X, dtype=float, reset=False)))

    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = True, False
        return tags


def trials(table):
    levels = table[:, np.arange(N_CHANNELS) % table.shape[1]]
    return np.exp(np.sin(levels + np.arange(N_CHANNELS)))[:, :, None] * NOISE


OPTIONS = {"v": (1.0, 0.0, 0.0, 0.0), "fmin": 4, "fmax": 14, "sfreq": 32, "max_iter": 3}


@checks.parametrize_with_checks(
    [OnTables(**OPTIONS)], expected_failed_checks=lambda _: CANNOT_APPLY
)
def test_on_tables(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    "check",
    [
        checks.check_estimator_cloneable,
        checks.check_estimator_repr,
        checks.check_no_attributes_set_in_init,
        checks.check_get_params_invariance,
        checks.check_set_params,
        checks.check_transformers_unfitted,
        checks.check_valid_tag_types,
    ],
)
def test_the_estimator_itself(check):
    check("MERLiN", mm.MERLiN(**OPTIONS))
