"""Records the answers of glum and skglm, which are slow to install, for test_oracles.py.

Run it from python/tests, as ``python -m oracles.record``, with both installed.
"""

import json
from importlib.metadata import version
from pathlib import Path

import numpy as np
from problems import amounts, classification, regression, row_weights

ANSWERS = Path(__file__).with_name("answers.json")
FACTORS = np.array([0, 0, 0.5, 0.5, 3, 3] + [1.0] * 6)
GROUPS = np.array([0, 0, 0, 1, 2, 2, 3, 3, 3, 3, 4, 4])


def cases():
    """By name: rows, targets, and the settings of `svrg.solve`."""
    found = {}
    for loss in "poisson", "gamma", "tweedie":
        X, y, offset = amounts(loss)
        common = {"loss": loss, "offset": offset, "sample_weight": row_weights(), "l2": 0.01, "l1": 0.03}
        found[f"glum {loss}"] = X, y, common
        found[f"glum {loss} with factors"] = X, y, common | {"penalty_factor": FACTORS}
        found[f"glum {loss} with bounds"] = X, y, common | {"lower": np.linspace(-0.2, 0.05, 12), "upper": 0.1}
    found["skglm groups"] = *regression(), {"loss": "squared", "l1": 0.15, "groups": GROUPS}
    found["skglm logistic groups"] = *classification(), {"loss": "logistic", "l1": 0.03, "groups": GROUPS}
    return found


def by_glum(X, y, loss, offset, sample_weight, l2, l1, penalty_factor=None, lower=None, upper=None):
    from glum import GeneralizedLinearRegressor

    factors = np.ones(X.shape[1]) if penalty_factor is None else penalty_factor
    bounds = {} if lower is None else {"lower_bounds": lower, "upper_bounds": np.full(X.shape[1], upper)}
    family = "tweedie (1.5)" if loss == "tweedie" else loss
    model = GeneralizedLinearRegressor(
        family=family,
        link="log",
        alpha=l1 + l2,
        l1_ratio=l1 / (l1 + l2),
        P1=factors,
        P2=factors,
        gradient_tol=1e-10,
        **bounds,
    )
    return model.fit(X, y, sample_weight=sample_weight, offset=offset)


def by_skglm(X, y, loss, l1, groups):
    from skglm import GeneralizedLinearEstimator, datafits, penalties, solvers

    sizes = np.bincount(groups)
    layout = np.r_[0, sizes.cumsum()].astype(np.int32), np.arange(len(groups), dtype=np.int32)
    datafit = (datafits.QuadraticGroup if loss == "squared" else datafits.LogisticGroup)(*layout)
    solver = solvers.GroupBCD(tol=1e-11, fit_intercept=True, max_iter=10_000)
    model = GeneralizedLinearEstimator(datafit, penalties.WeightedGroupL2(l1, np.sqrt(sizes), *layout), solver)
    return model.fit(X, y if loss == "squared" else 2.0 * y - 1)


def main():
    answers = {"versions": {name: version(name) for name in ("glum", "skglm")}}
    for name, (X, y, settings) in cases().items():
        model = (by_glum if name.startswith("glum") else by_skglm)(X, y, **settings)
        answers[name] = np.append(model.coef_, model.intercept_).round(9).tolist()
    lines = (f"{json.dumps(name)}: {json.dumps(answer)}" for name, answer in answers.items())
    ANSWERS.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
