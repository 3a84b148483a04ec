"""The stored objects of the shrinkage rules. tests/stored_models.py says how they are kept."""

from skdensity.shrinkage import JamesSteinShrinkage, PoissonGammaShrinkage, TweedieShrinkage

from ..stored_kinds import (
    COUNTS,
    SHELLS,
    SNOW,
    SPREAD,
    Model,
)

CASES = {
    "james_stein": Model(JamesSteinShrinkage(), SNOW, {"scale": SPREAD}),
    "james_stein_joint": Model(JamesSteinShrinkage(dependence="joint"), SHELLS),
    "poisson_gamma": Model(PoissonGammaShrinkage(), COUNTS, {"exposure": SPREAD}),
    "tweedie_normal": Model(TweedieShrinkage(), SHELLS),
    "tweedie_poisson": Model(TweedieShrinkage("poisson"), COUNTS),
}
