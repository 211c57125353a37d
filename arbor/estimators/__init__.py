"""scikit-learn estimators. Users' pickles name their classes as members of this package."""

from arbor.estimators.classifiers import (
    SecureDecisionTreeClassifier,
    SecureExtraTreesClassifier,
    SecureRandomForestClassifier,
)

__all__ = ["SecureDecisionTreeClassifier", "SecureExtraTreesClassifier", "SecureRandomForestClassifier"]
