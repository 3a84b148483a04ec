"""The stored objects of the polynomial models. tests/stored_models.py says how they are kept."""

import numpy as np

from skdensity import PolyBaseDensity, PolyIntensity, datasets

from ..stored_kinds import (
    CRABS,
    SHELLS,
    SNOW,
    Model,
    distribution_outputs,
)

COAL = datasets.load_coal_disasters().data


class Density(Model):
    def outputs(self, model):
        return super().outputs(model) | {
            "quantiles": model.distribution().ppf([0.01, 0.5]),
            "polynomial": model.polynomial_[0](model.loc_[0]),
        }


def outputs_with_hazard(distribution):
    results = distribution_outputs(distribution)
    return results | {"hazard": distribution.hazard(results["ppf"])}


DENSITIES = {
    "density_normal": Density(PolyBaseDensity(), SHELLS),
    "density_lognormal": Density(PolyBaseDensity(4, base="lognormal", shape="unimodal"), SNOW),
    "density_exponential": Density(
        PolyBaseDensity(3, base="exponential"), SNOW, {"upper": SNOW + 5}
    ),
    "density_uniform": Density(PolyBaseDensity(7, base="uniform", boundary="flat"), SNOW),
    "density_joint": Density(PolyBaseDensity(4, dependence="joint"), SHELLS),
    "density_average": Density(PolyBaseDensity(base="auto", average=True), SNOW),
    "density_smoothed": Density(PolyBaseDensity(8, shape="unimodal", smoothing=0.01), SNOW),
    "density_adaptive": Density(PolyBaseDensity(base="adaptive"), CRABS),
    "density_adaptive_bounded": Density(
        PolyBaseDensity(base="adaptive", support=(0, 200), boundary="zero"),
        SNOW,
        {"upper": SNOW + 5},
    ),
}
TRUNCATED = {
    "density_truncated": Density(
        PolyBaseDensity(base="adaptive", support=(0, None)),
        SNOW,
        {"truncated_below": np.minimum(SNOW, 60 * np.arange(63)[:, None] / 63) * 0.9},
    ),
}
INTENSITIES = {
    "intensity_smoothed": Model(PolyIntensity(window=(1851, 1963), smoothing="auto"), COAL),
    "intensity": Model(PolyIntensity(6, window=(1851, 1963)), COAL),
}
DISTRIBUTIONS = {
    name.replace("density", "distribution"): case.derived(
        PolyBaseDensity.distribution, outputs_with_hazard
    )
    for name, case in DENSITIES.items()
}
CASES = DENSITIES | TRUNCATED | INTENSITIES | DISTRIBUTIONS
