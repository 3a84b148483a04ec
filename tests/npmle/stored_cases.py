"""The stored objects of the NPMLE. tests/stored_models.py says how they are kept."""

import numpy as np

from skdensity import KieferWolfowitzNPMLE

from ..stored_family import Waiting
from ..stored_kinds import (
    COUNTS,
    HITS,
    SHELLS,
    SNOW,
    SPREAD,
    Model,
)

LIKELIHOODS = np.exp(-0.5 * ((SNOW - [40, 70, 90, 120]) / 15) ** 2)

MODELS = {
    "npmle_normal": Model(KieferWolfowitzNPMLE(), SNOW, {"scale": SPREAD}),
    "npmle_covariance": Model(KieferWolfowitzNPMLE(), SHELLS, {"covariance": [[3, 1], [1, 2]]}),
    "npmle_t": Model(KieferWolfowitzNPMLE("t", scale=10, df=3, grid=20), SNOW),
    "npmle_t_by_row": Model(KieferWolfowitzNPMLE("t", scale=10), SNOW, {"df": SPREAD}),
    "npmle_variance": Model(KieferWolfowitzNPMLE("variance"), SNOW**2, {"df": SPREAD}),
    "npmle_poisson": Model(KieferWolfowitzNPMLE("poisson"), COUNTS, {"exposure": SPREAD}),
    "npmle_binomial": Model(KieferWolfowitzNPMLE("binomial"), HITS, {"trials": 45}),
    "npmle_precomputed": Model(KieferWolfowitzNPMLE("precomputed"), LIKELIHOODS),
    "npmle_own_family": Model(KieferWolfowitzNPMLE(Waiting()), SNOW, {"exposure": SPREAD}),
}
POSTERIORS = {name.replace("npmle", "posterior"): case.posterior() for name, case in MODELS.items()}
CASES = MODELS | POSTERIORS | {"prior": MODELS["npmle_normal"].prior()}
