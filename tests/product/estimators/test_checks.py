"""scikit-learn's own checks, on models that are as small as will pass them."""

import pytest
from sklearn.utils.estimator_checks import parametrize_with_checks

import arbor

WIDTH = {"max_bins": 4, "binning": "width", "bits": 16}


def expected_failures(estimator):
    """scikit-learn's forests fail the same check, for the same reason."""
    why = "a tree takes or leaves a weighted row whole, and each of its repeats on a coin of its own"
    return {"check_sample_weight_equivalence_on_dense_data": why} if hasattr(estimator, "sampling") else {}


@pytest.mark.filterwarnings("ignore:One class weighs at most", "ignore:A few extreme values")
@parametrize_with_checks(
    [
        arbor.SecureExtraTreesClassifier(2, max_depth=2, max_features=16, bits=16),
        arbor.SecureRandomForestClassifier(2, max_depth=2, **WIDTH),
        arbor.SecureDecisionTreeClassifier(max_depth=2, **WIDTH),
        arbor.SecureGradientBoostingClassifier(1, max_depth=2, learning_rate=1, **WIDTH),
        arbor.SecureExtraTreesRegressor(1, max_depth=2, max_features=64, bits=16),
        arbor.SecureRandomForestRegressor(1, max_depth=2, **WIDTH),
        arbor.SecureDecisionTreeRegressor(max_depth=2, **WIDTH),
        arbor.SecureGradientBoostingRegressor(1, max_depth=2, learning_rate=1, **WIDTH | {"max_bins": 8}),
    ],
    expected_failed_checks=expected_failures,
)
def test_scikit_learns_checks(estimator, check):
    check(estimator)
