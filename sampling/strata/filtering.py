"""The filter: a classifier that guesses, before it is evaluated, whether a scenario is critical."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.progress import checkpoint

LEAST_CASES = 10
_FOLDS = 4


@dataclass(frozen=True, eq=False)
class Filter:
    """A scenario passes if its score reaches `threshold`.

    `held_out` scores each pilot scenario by a model that never saw it. The rates come from those:
    `miss_rate` is the paper's type I error and `false_alarm_rate` its type II.
    """

    classifier: Any
    threshold: float
    held_out: Array
    miss_rate: float
    false_alarm_rate: float

    def scores(self, scenarios: Array) -> Array:
        return _scores(self.classifier, scenarios)


def train_filter(scenarios: Array, critical: Array, classifier: Any, miss_rate: float) -> Filter:
    # scikit-learn takes a second to import, and nothing else needs it.
    from sklearn.base import clone, is_classifier
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import LogisticRegression
    from sklearn.model_selection import StratifiedKFold
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler

    if classifier is None:
        classifier = make_pipeline(StandardScaler(), LogisticRegression(max_iter=200))
    elif not hasattr(classifier, "fit") or not is_classifier(classifier):
        raise InputError("classifier must be a scikit-learn classifier, such as GaussianNB().")

    def fitted(rows: Array | slice) -> Any:
        checkpoint()
        model: Any = clone(classifier)
        # An unseeded forest would make the study depend on more than its seed.
        unseeded = [
            k for k, v in model.get_params().items() if k.endswith("random_state") and v is None
        ]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            return model.set_params(**dict.fromkeys(unseeded, 0)).fit(
                scenarios[rows], critical[rows]
            )

    held_out = np.empty(len(critical))
    for train, test in StratifiedKFold(_FOLDS).split(scenarios, critical):
        held_out[test] = _scores(fitted(train), scenarios[test])
    threshold = float(np.quantile(held_out[critical], miss_rate, method="lower"))
    passes = held_out >= threshold
    missed, alarms = float(np.mean(~passes[critical])), float(np.mean(passes[~critical]))
    return Filter(fitted(slice(None)), threshold, held_out, missed, alarms)


def _scores(classifier: Any, scenarios: Array) -> Array:
    if hasattr(classifier, "decision_function"):
        return classifier.decision_function(scenarios)
    if hasattr(classifier, "predict_proba"):
        return classifier.predict_proba(scenarios)[:, 1]
    return classifier.predict(scenarios).astype(float)
