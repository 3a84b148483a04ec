"""The stored objects of EmpiricalBayes. tests/stored_models.py says how they are kept."""

import numpy as np
from scipy.special import ndtri

from skdensity import EmpiricalBayes

from ..stored_family import Waiting
from ..stored_kinds import (
    COUNTS,
    HITS,
    SHELLS,
    SNOW,
    SPREAD,
    Model,
)

GAPPY_SNOW = np.where(np.arange(len(SNOW))[:, None] == 1, np.nan, SNOW)
# Values that pass for noise, and are the same under every release of NumPy.
NOISE = ndtri((np.arange(1, 301)[:, None] ** 2 * np.sqrt([2, 3, 5, 7, 11, 13, 17, 19])) % 1)
EFFECTS = np.where(np.arange(300)[:, None] % 8 == 0, 6 * NOISE[::-1, :1], 0.0)
SKIPPING = 6 * NOISE[::-1, :1] * (np.roll(NOISE, 1, axis=0) < 0.5)
ERRORS = np.sqrt((NOISE[:, 1:3] ** 2).mean(axis=1))
LABELS = np.where(SNOW[:, 0] + 4 * SPREAD > 120, "late", "early")

MODELS = {
    "bayes_null": Model(EmpiricalBayes(null=80), GAPPY_SNOW, {"scale": SPREAD * (SPREAD > 5)}),
    "bayes_unimodal": Model(
        EmpiricalBayes(shape="unimodal", bounds=(0, None)), SNOW, {"scale": SPREAD}
    ),
    "bayes_t": Model(EmpiricalBayes("t", scale=10, shape="unimodal", mode=80), SNOW[:20]),
    "bayes_side_information": Model(
        EmpiricalBayes("poisson", precision_dependence=True),
        COUNTS,
        {"exposure": SPREAD, "covariates": np.cos(SPREAD)},
    ),
    "bayes_binomial": Model(EmpiricalBayes("binomial"), HITS, {"trials": 45}),
    "bayes_variance": Model(EmpiricalBayes("variance"), SNOW**2, {"df": SPREAD}),
    "bayes_own_family": Model(EmpiricalBayes(Waiting()), SNOW[:20], {"exposure": SPREAD[:20]}),
    "bayes_covariance": Model(EmpiricalBayes(), SHELLS, {"covariance": [[3, 1], [1, 2]]}),
    "bayes_latent_classes": Model(EmpiricalBayes("poisson"), SHELLS.round() * 3),
    "bayes_joint_npmle": Model(EmpiricalBayes(smoothing=0), SHELLS[:20]),
    "bayes_pooled": Model(
        EmpiricalBayes("t", null=0, pool_variances=True),
        EFFECTS + NOISE[:, :1],
        {"scale": ERRORS, "df": 2},
    ),
    "bayes_empirical_null": Model(
        EmpiricalBayes(null=0, empirical_null=True),
        EFFECTS + 0.2 + NOISE[:, 1:4] + 0.7 * NOISE[:, :1],
    ),
    "bayes_patterns": Model(EmpiricalBayes(null=0), SKIPPING + NOISE),
    "bayes_labels": Model(EmpiricalBayes(), SNOW, {"scale": SPREAD, "covariates": LABELS}),
}
POSTERIORS = {f"posterior_{name}": case.posterior() for name, case in MODELS.items()}
PRIORS = {f"prior_{name}".removesuffix("_null"): case.prior() for name, case in MODELS.items()}
CASES = MODELS | POSTERIORS | PRIORS
