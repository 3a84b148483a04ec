"""The stored objects that hold our estimators. See tests/stored_models.py."""

from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from skdensity import PolyBaseDensity, SparseNGCA, bootstrap

from .stored_kinds import CRABS, SNOW, Case


def container(estimator, X):
    return Case(
        lambda: clone(estimator).fit(X),
        lambda stored: {"score_samples": stored.score_samples(X)[:5]},
        foreign=True,
    )


CASES = {
    "bootstrap": Case(
        lambda: bootstrap(PolyBaseDensity(2), SNOW, n_resamples=3, random_state=0),
        lambda stored: {"interval": stored.interval(lambda m: m.distribution().median(), 0.5)},
    ),
    "pipeline": container(make_pipeline(SparseNGCA(2, random_state=0), PolyBaseDensity(4)), CRABS),
    "grid_search": container(GridSearchCV(PolyBaseDensity(), {"degree": [0, 2, 4]}, cv=3), SNOW),
}
