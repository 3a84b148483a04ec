"""The stored objects of EmpiricalBayes. tests/stored_models.py says how they are kept."""

import numpy as np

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
}
POSTERIORS = {f"posterior_{name}": case.posterior() for name, case in MODELS.items()}
PRIORS = {f"prior_{name}".removesuffix("_null"): case.prior() for name, case in MODELS.items()}
CASES = MODELS | POSTERIORS | PRIORS
