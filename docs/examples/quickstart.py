"""Fit a density, shrink batting averages, and find the structure in the crabs.

Prints the results, and saves quickstart.png in the current folder.
"""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.neighbors import KNeighborsClassifier

from skdensity import KieferWolfowitzNPMLE, PolyBaseDensity, SparseNGCA, datasets


def old_faithful(ax: Axes) -> None:
    X = datasets.load_old_faithful().data
    model = PolyBaseDensity().fit(X)
    print(
        f"Old Faithful: AIC picks degree {model.degree_[0]}, with log-likelihood "
        f"{model.log_likelihood_:.2f} and duality gap {model.dual_gap_:.0e}."
    )
    grid = {"degree": [4, 6, 8, 10], "loc": [3.0, 3.5], "scale": [0.45, 0.6]}
    folds = KFold(5, shuffle=True, random_state=0)
    search = GridSearchCV(PolyBaseDensity(), grid, cv=folds).fit(X)
    print(f"  GridSearchCV picks {search.best_params_}: {search.best_score_:.3f} per held-out row.")

    minutes = np.linspace(1, 5.8, 400)
    ax.hist(X, bins=18, density=True, color="0.85")
    ax.plot(minutes, model.distribution().pdf(minutes), label="degree by AIC")
    ax.plot(minutes, search.best_estimator_.distribution().pdf(minutes), "--", label="grid search")
    ax.set(title="PolyBaseDensity", xlabel="eruption of Old Faithful (minutes)", ylabel="density")
    ax.legend(frameon=False, loc="upper center", ncols=2)
    ax.margins(y=0.18)


def batting(ax: Axes) -> None:
    hits, at_bats, later, _ = datasets.load_batting_1970().data.T
    raw = hits / at_bats
    shrunk = KieferWolfowitzNPMLE("binomial").fit_transform(hits[:, None], trials=at_bats)[:, 0]
    raw_error, error = np.sum((raw - later) ** 2), np.sum((shrunk - later) ** 2)
    print(
        f"Batting 1970: squared error against the rest of the season is {error:.4f} after "
        f"shrinkage and {raw_error:.4f} before, a ratio of {error / raw_error:.2f}."
    )

    stages = ["first 45 at-bats", "shrunk", "rest of the season"]
    ax.plot(stages, [raw, shrunk, later], "o-", color="C0", alpha=0.5, lw=1, ms=4)
    ax.set(title="KieferWolfowitzNPMLE", ylabel="batting average, 1970", xlim=(-0.35, 2.35))


def crabs(ax: Axes) -> None:
    table = datasets.load_crabs()
    scores = SparseNGCA(2, random_state=0).fit_transform(table.data)
    accuracy = cross_val_score(KNeighborsClassifier(5), scores, table.target).mean()
    print(f"Crabs: in 2 components, 5 nearest neighbours name the group of {accuracy:.1%}.")

    for group, name in enumerate(table.target_names):
        colour = "C0" if name.startswith("blue") else "C1"
        marker = "o" if name.endswith("female") else "x"
        ax.scatter(*scores[table.target == group].T, s=14, c=colour, marker=marker, label=name)
    ax.set(title="SparseNGCA, without the labels", xlabel="component 1", ylabel="component 2")
    ax.legend(frameon=False, fontsize="small", ncols=2, loc="upper center")
    ax.margins(y=0.2)


if __name__ == "__main__":
    figure, axes = plt.subplots(1, 3, figsize=(13, 4), layout="constrained")
    old_faithful(axes[0])
    batting(axes[1])
    crabs(axes[2])
    figure.savefig("quickstart.png", dpi=110)
    print("Saved quickstart.png.")
