"""Find the metastable states of a trajectory hidden among 14 coordinates.

One coordinate hops between the two wells of a potential, and thirteen vibrate. Every recorded
coordinate is a mixture of them all, and the vibrations carry most of the variance.

Successive frames are correlated, and the test of dimension assumes independent rows. On all the
frames it takes slow vibrations for structure. On frames further apart than the vibrations'
correlation time, it finds the one true component.

Prints the results, and saves metastable_states.png in the current folder.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.signal import lfilter
from sklearn.decomposition import PCA

from skdensity import SparseNGCA

N_FRAMES = 12_000
STRIDE = 40


def double_well(rng: np.random.Generator) -> np.ndarray:
    """Simulate overdamped Langevin motion in the potential (x² - 1)², ten steps to a frame."""
    step, temperature = 0.01, 0.25
    kicks = np.sqrt(2 * temperature * step) * rng.standard_normal(10 * N_FRAMES)
    path = [1.0]
    for kick in kicks.tolist():
        x = path[-1]
        path.append(x - 4 * x * (x * x - 1) * step + kick)
    return np.array(path[1::10])


def vibrations(rng: np.random.Generator) -> np.ndarray:
    """Simulate 13 Gaussian modes of deviation 3, with correlation times of 2 to 40 frames."""
    modes = [
        lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.standard_normal(N_FRAMES))
        for memory in np.exp(-1 / np.geomspace(2, 40, 13))
    ]
    return 3 * np.column_stack(modes)


def main() -> None:
    rng = np.random.default_rng(0)
    state = double_well(rng)
    X = np.column_stack([state, vibrations(rng)]) @ rng.standard_normal((14, 14))

    every_frame = SparseNGCA(random_state=0).fit(X)
    thinned = SparseNGCA(random_state=0).fit(X[::STRIDE])
    print(f"Significant components, on all {N_FRAMES} frames: {every_frame.n_significant_}")
    print(f"Significant components, on every {STRIDE}th frame: {thinned.n_significant_}")

    # Correlation spoils the test, not the estimate: once the dimension is known, use every frame.
    model = SparseNGCA(thinned.n_components_, random_state=0)
    scores = {"PCA": PCA(1).fit_transform(X)[:, 0], "SparseNGCA": model.fit_transform(X)[:, 0]}

    figure, axes = plt.subplots(
        2,
        2,
        figsize=(9, 4.5),
        sharex="col",
        sharey="row",
        width_ratios=[5, 1],
        layout="constrained",
    )
    for (trace, histogram), (name, score) in zip(axes, scores.items(), strict=True):
        agreement = np.mean((score > 0) == (state > 0))
        print(f"{name}: its sign gives the well in {max(agreement, 1 - agreement):.1%} of frames.")
        trace.plot(score, linewidth=0.3)
        trace.set_ylabel(f"first component\nof {name}")
        histogram.hist(score, bins=60, orientation="horizontal")
    axes[1, 0].set_xlabel("frame")
    axes[1, 1].set_xlabel("frames")
    figure.savefig("metastable_states.png", dpi=110)


if __name__ == "__main__":
    main()
