"""Do four of the library's jobs on real data, each beside the paper's estimator that it builds on.

Prints the results, and saves quickstart.png in the current folder.
"""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.neighbors import KernelDensity, KNeighborsClassifier

from skdensity import (
    AutoDensity,
    EmpiricalBayes,
    KieferWolfowitzNPMLE,
    PolyBaseDensity,
    SparseNGCA,
    datasets,
)


def density_of_a_column(ax: Axes) -> None:
    X = datasets.load_old_faithful().data
    folds = KFold(5, shuffle=True, random_state=0)
    grid = {"degree": [4, 6, 8, 10], "loc": [3.0, 3.5], "scale": [0.45, 0.6]}
    search = GridSearchCV(PolyBaseDensity(), grid, cv=folds).fit(X)
    adaptive = PolyBaseDensity(base="adaptive").fit(X)
    score = cross_val_score(adaptive, X, cv=folds).mean()
    print("Eruptions of Old Faithful, log-likelihood per held-out row (higher is better):")
    print(f"  {score:.3f} with the adaptive base, whose duality gap is {adaptive.dual_gap_:.0e}")
    print(f"  {search.best_score_:.3f} with the normal base, at {search.best_params_}")

    minutes = np.linspace(1, 5.8, 400)
    ax.hist(X, bins=18, density=True, color="0.85")
    ax.plot(minutes, adaptive.distribution().pdf(minutes), label="adaptive base")
    ax.plot(minutes, search.best_estimator_.distribution().pdf(minutes), "--", label="normal base")
    ax.set(xlabel="eruption of Old Faithful (minutes)", ylabel="density")
    ax.set_title("The density of a column: PolyBaseDensity")
    ax.legend(frameon=False, loc="upper center", ncols=2)
    ax.margins(y=0.15)


def distribution_of_a_table(ax: Axes) -> None:
    dates = datasets.load_coal_disasters().data[:, 0]
    years = np.arange(1851, 1963)
    X = np.column_stack([years + 0.5, np.histogram(dates, np.append(years, 1963))[0]])
    model = AutoDensity(support={0: (1851, 1963)}, random_state=0).fit(X)
    smoothed = KernelDensity(bandwidth=0.5).fit(X).sample(1000, random_state=0)
    print(f"Explosions in coal mines, year by year. The columns are {model.column_types_}.")
    for name, rows in {"AutoDensity": model.sample(1000, 0), "KernelDensity": smoothed}.items():
        print(f"  {np.mean(rows[:, 1] < 0):.0%} of the counts that {name} draws are negative")

    counts = model.distribution(1, given=X)
    ax.fill_between(X[:, 0], *counts.interval(0.8), step="mid", alpha=0.2, lw=0, label="80% range")
    ax.plot(X[:, 0], counts.mean(), label="mean, given the year")
    ax.plot(*X.T, ".", color="0.4")
    ax.set(xlabel="year", ylabel="explosions in British coal mines")
    ax.set_title("The distribution of a table: AutoDensity")
    ax.legend(frameon=False)


def noisy_estimates(ax: Axes) -> None:
    hits, at_bats, later, _ = datasets.load_batting_1970().data.T
    X, raw = hits[:, None], hits / at_bats
    posterior = EmpiricalBayes("binomial").fit(X, trials=at_bats).posterior(X, trials=at_bats)
    shrunk = posterior.mean()[:, 0]
    by_npmle = KieferWolfowitzNPMLE("binomial").fit_transform(X, trials=at_bats)[:, 0]
    print("Batting averages of 1970, squared error against the rest of the season:")
    for name, estimate in {"raw": raw, "EmpiricalBayes": shrunk, "the NPMLE": by_npmle}.items():
        print(f"  {np.sum((estimate - later) ** 2):.3f} for {name}")

    players = np.arange(1, len(X) + 1)
    low, high = (end[:, 0] for end in posterior.interval(0.9))
    ax.plot(players, raw, ".", color="0.5", label="first 45 at-bats")
    ax.errorbar(
        players, shrunk, [shrunk - low, high - shrunk], fmt="o", label="shrunk, 90% interval"
    )
    ax.plot(players, later, "x", color="C1", label="rest of the season")
    ax.set(xlabel="player", ylabel="batting average, 1970", xticks=players[::3])
    ax.set_title("Many noisy estimates: EmpiricalBayes")
    ax.legend(frameon=False, fontsize="small")
    ax.margins(y=0.12)


def groups_in_a_table(ax: Axes) -> None:
    table = datasets.load_crabs()
    print("Crabs in 2 components, found without labels. 5 nearest neighbours name the group of:")
    for structure in ("any", "clusters"):
        scores = SparseNGCA(2, structure=structure, random_state=0).fit_transform(table.data)
        accuracy = cross_val_score(KNeighborsClassifier(5), scores, table.target).mean()
        print(f"  {accuracy:.1%} with structure={structure!r}")

    colours = ["deepskyblue", "navy", "orange", "orangered"]
    for group, name in enumerate(table.target_names):
        ax.scatter(*scores[table.target == group].T, s=14, c=colours[group], label=name)
    ax.set(xlabel="component 1", ylabel="component 2")
    ax.set_title("Groups of crabs, without their labels: SparseNGCA")
    ax.legend(frameon=False, fontsize="small", ncols=2, loc="upper center")
    ax.margins(y=0.2)


if __name__ == "__main__":
    figure, axes = plt.subplots(2, 2, figsize=(11, 7), layout="constrained")
    jobs = density_of_a_column, distribution_of_a_table, noisy_estimates, groups_in_a_table
    for job, ax in zip(jobs, axes.flat, strict=True):
        job(ax)
    figure.savefig("quickstart.png", dpi=100)
    print("Saved quickstart.png.")
