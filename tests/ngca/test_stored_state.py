"""Every kind of density opens from its format 1 state, and is stored under the same keys.

The states and the expected values were written by the code of commit 77482d3.
"""

import numpy as np
import pytest

from skdensity import SparseNGCA
from skdensity.ngca._refinement.signal_density import SignalDensity

ROWS = np.array([[1.0, 0.0, -1.0], [1.5, 1.0, -0.5], [-4.0, 9.0, 0.0]])
PARAMETERS = {
    "power": {"weights": np.array([0.9, 0.1]), "size": 2, "scale": 1.5, "power": 8.0},
    "student": {"weights": np.array([0.9, 0.1]), "size": 2, "scale": 0.8, "df": 3.0},
    "mixture": {
        "weights": np.array([0.5, 0.4, 0.1]),
        "means": np.array([[0.0, 1.0], [1.0, -1.0]]),
        "roots": np.array([[[1.0, 0.0], [0.5, 2.0]], [[3.0, 0.0], [-1.0, 1.0]]]),
    },
}
LOG_DENSITIES = {
    "power": [-1.9524525864517945, -2.4743020550161994, -21.91948455967008],
    "student": [-1.5829387027926198, -2.541790741590894, -21.16102492417193],
    "mixture": [-2.9821847563853723, -2.881960507468482, -21.91948455967008],
}


def signal_state(name):
    return {
        "filters": np.array([[1.0, 0.5, 0.0], [0.0, 2.0, -1.0]]),
        "offset": np.array([0.1, -0.2]),
        "laws": [(name, PARAMETERS[name])],
    }


@pytest.mark.parametrize("name", PARAMETERS)
def test_a_format_1_state_gives_the_log_density_that_it_gave(name):
    density = {"whitening": np.diag([1, 0.5, 2]), "log_volume": 0.0, "model": signal_state(name)}
    estimator = SparseNGCA.__new__(SparseNGCA)
    estimator.__setstate__(
        {
            "n_features_in_": 3,
            "mean_": np.array([1.0, 0.0, -1.0]),
            "_density_": density,
            "_skdensity_format": 1,
        }
    )
    np.testing.assert_allclose(estimator.score_samples(ROWS), LOG_DENSITIES[name], rtol=1e-12)


@pytest.mark.parametrize("name", PARAMETERS)
def test_a_density_is_stored_as_it_was_read(name):
    state = signal_state(name)
    np.testing.assert_equal(SignalDensity.from_state(state).to_state(), state)
