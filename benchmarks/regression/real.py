"""`DensityRegressor` against its peers on real tables."""

from __future__ import annotations

import itertools

import numpy as np

from .._harness import Report, Table
from ..peers.regressors import DISTRIBUTION_PEERS, MEAN_PEERS
from ._measures import Scores, own_scores, peer_scores
from ._tables import RULE, real_problems

METHOD = f"""{RULE}

The *pinball loss* over 19 quantiles is about half the CRPS. NGBoost stops early on a fifth of the
rows, and gets the best of its normal, Laplace, log-normal, Poisson and negative binomial families
for each measure, chosen on the test rows. The quantile forest chooses its leaves from 1, 5 and 20
rows. LightGBM fits one model for each quantile, stopped early. The peers get indicators for labels
and gaps. The log-likelihood is that of a cell of the target's resolution, so that it compares
discrete and continuous models. Our coverage counts a value with a probability of its own as spread
over that probability, and the peers' counts both ends of the interval. Losses within 1e-9 of the
target's spread are ties."""


def run(quick: bool) -> Report:
    found: dict[str, dict[str, Scores]] = {}
    floors, n_test = [], []
    for problem in itertools.islice(real_problems(), 2 if quick else 40):
        peers = peer_scores(problem, DISTRIBUTION_PEERS | MEAN_PEERS)
        found[problem.name] = {"ours": own_scores(problem)[0], **peers}
        floors.append(1e-9 * problem.y.std())
        n_test.append(len(problem.y_test))
    names, floor, is_large = list(found), np.array(floors), np.array(n_test) >= 300
    by_method = {
        key: Scores(*np.transpose([found[n][key] for n in names])) for key in found[names[0]]
    }
    ours = by_method["ours"]

    def in_range(scores: Scores) -> str:
        shares = scores.coverage[is_large]
        return f"{np.sum((shares >= 0.86) & (shares <= 0.94))} of {len(shares)}"

    def compared(ratios: np.ndarray) -> dict[str, object]:
        return {
            "ours is lower on": f"{np.sum(ratios < 1)} of {len(ratios)}",
            "ours over theirs: median": float(np.median(ratios)),
            "worst": float(ratios.max()),
        }

    ratios = {
        key: (ours.pinball + floor) / (by_method[key].pinball + floor) for key in DISTRIBUTION_PEERS
    }
    against_best = np.max(list(ratios.values()), axis=0)
    losses = [
        {
            "peer": key,
            **compared(each),
            "its 90% intervals cover 86 to 94% on": in_range(by_method[key]),
        }
        for key, each in ratios.items()
    ]
    errors = [
        {
            "peer": key,
            **compared((ours.squared_error + floor**2) / (by_method[key].squared_error + floor**2)),
        }
        for key in MEAN_PEERS
    ]
    leads = ours.log_probability - by_method["NGBoost"].log_probability
    worst = [
        {"table and target": names[k], "ours over the best peer's": float(against_best[k])}
        for k in np.argsort(-against_best)[:5]
    ]
    notes = (
        f"Our log-likelihood is above NGBoost's on {np.sum(leads > 0)} of {len(leads)} tables, by "
        f"{np.median(leads):.2f} nats per row in the median. Our 90% intervals cover 86 to 94% on "
        f"{in_range(ours)} tables with 300 test rows or more, and from "
        f"{ours.coverage[is_large].min():.0%} to {ours.coverage[is_large].max():.0%} in all. "
        f"On {np.sum(against_best < 0.2)} tables the features nearly fix the target, and our loss "
        "is under a fifth of the best peer's."
    )
    tables = [
        Table(losses, "Pinball loss:"),
        Table(errors, "Squared error of the mean:"),
        Table(worst, "Where our pinball loss compares worst:"),
    ]
    return Report("Distributions of a target: real tables", METHOD, tables, notes=notes)
