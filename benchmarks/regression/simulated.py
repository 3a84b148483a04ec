"""`DensityRegressor` against its peers and the truth, on simulated targets."""

from __future__ import annotations

import numpy as np

from skdensity import PolyBaseDensity
from skdensity.metrics import crps

from .._harness import Report, Table, import_peer
from ..peers.regressors import DISTRIBUTION_PEERS, cell_width, log_probability
from ._measures import covered, own_scores, peer_scores
from ._simulated import DESIGNS, simulate
from ._tables import Problem

METHOD = """Five uniform features, 1,000 rows to fit and 3,000 to score, with the peers and
measures of the real tables. Each figure is the mean of two samples. The test rows are cut into
fifths by their true spread, or where that is constant by their mean or by a feature."""


def run(quick: bool) -> Report:
    rows, plain_leads, differences = [], [], []
    for name in list(DESIGNS)[-1 if quick else 0 :]:
        ratios, leads, fifths = [], [], []
        for seed in range(1 if quick else 2):
            (X, y, _), (X_test, y_test, spread) = (
                simulate(name, 1000, seed),
                simulate(name, 3000, seed + 50),
            )
            problem = Problem(f"{name} {seed}", X, y, X_test, y_test)
            (ours, each), peers = own_scores(problem), peer_scores(problem, DISTRIBUTION_PEERS)
            ratios.append([ours.pinball / peer.pinball for peer in peers.values()])
            leads.append(ours.log_probability - peers["NGBoost"].log_probability)
            fifths.append(covered(each, y_test)[np.argsort(spread)].reshape(5, -1).mean(axis=1))
            if name == "useless features":
                plain = PolyBaseDensity(base="adaptive", support=(0, None)).fit(y[:, None])
                logs = log_probability(plain.distribution(), y_test, cell_width(y))
                plain_leads.append(logs.mean() - ours.log_probability)
        levels = (np.arange(4000)[:, None] + 0.5) / 4000
        theirs = import_peer("scoringrules").crps_ensemble(
            y_test[:20], each[:20].ppf(levels).T, estimator="qd"
        )
        differences.append(np.abs(crps(y_test[:20], each[:20], average=False) / theirs - 1).max())
        shares = np.mean(fifths, axis=0)
        rows.append(
            {
                "target": name,
                **{
                    f"loss over {key}'s": float(r)
                    for key, r in zip(DISTRIBUTION_PEERS, np.mean(ratios, axis=0), strict=True)
                },
                "nats over NGBoost": round(float(np.mean(leads)), 2),
                "90% intervals cover, by fifth": f"{100 * shares.min():.0f} to {shares.max():.0%}",
            }
        )
    notes = (
        f"With useless features, the plain adaptive density leads by {np.mean(plain_leads):.3f} "
        "nats per row. `crps` agrees with scoringrules, given 4,000 quantiles for 20 rows of "
        f"each target, to within {max(differences):.2%} in every row."
    )
    return Report("Distributions of a target: simulations", METHOD, [Table(rows)], notes=notes)
