"""Counts, survival and monotone constraints beside XGBoost with the same settings, on five folds.

The first fold is trained on shares, and must equal the twin's model. The twin trains the others.
"""

from dataclasses import replace
from statistics import fmean

import numpy as np
import pandas as pd
import xgboost
from sklearn.metrics import d2_tweedie_score, r2_score, roc_auc_score
from sklearn.model_selection import KFold

from arbor.job.settings import directions_of, settings_for
from arbor.schema import Events
from tools.benchmarks import common

# How each table is read, and its constraints.
CASES = {
    "dataCar": ({"target": Events("count", "exposure"), "ignore": ["clm", "claimcst0"]}, {}),
    "gbsg": ({"target": Events("survival", "rfstime"), "ignore": ["rownames", "pid"]}, {}),
    "flchain": ({"target": Events("survival", "futime"), "ignore": ["rownames", "chapter"]}, {}),
    "concrete": ({"target": "number"}, {"cement": 1, "age": 1, "water": -1}),
    "california-housing": ({"target": "number"}, {"median_income": 1, "total_rooms": 1, "population": -1}),
    "credit": ({"ignore": ["id"]}, {"x0'": -1} | {f"x{month}'": 1 for month in range(5, 10)}),  # the limit; arrears
}
OBJECTIVES = {
    "count": ("count:poisson", "deviance explained"),
    "survival": ("survival:cox", "concordance"),
    "number": ("reg:squarederror", "R²"),
    "class": ("binary:logistic", "AUC"),
}


def table_of(name):
    if name != "credit":
        path, label = common.source(name)
        return pd.read_csv(path), label
    bank, partner = common.credit()
    return bank.merge(partner, on="id", suffixes=("", "'")), "y"


def figure(target, y, spans, scores):
    """Times 100. The concordance is Harrell's, on the times as they are written."""
    if target == "count":
        means = np.exp(scores) * spans, y.sum() / spans.sum() * spans
        ours, plain = (1 - d2_tweedie_score(y, one, power=1) for one in means)
        return 100 * (1 - ours / plain)
    if target == "survival":
        pairs = (y[:, None] == 1) & ((spans[:, None] < spans) | ((spans[:, None] == spans) & (y == 0)))
        return 50 * (1 + np.sign(scores[:, None] - scores)[pairs].mean())
    return 100 * (r2_score if target == "number" else roc_auc_score)(y, scores)


def with_xgboost(job, x, y, spans, asked):
    settings, target = job.settings, job.schema.target
    rows = xgboost.DMatrix(x, np.where(y > 0, spans, -spans - 1e-9) if target == "survival" else y)
    start = np.log(y.sum() / spans.sum()) if target == "count" else None
    if start is not None:
        rows.set_base_margin(start + np.log(spans))
    options = {"objective": OBJECTIVES[target][0], "max_depth": settings.depth, "eta": settings.learning_rate}
    options |= {"max_bin": settings.bins, "lambda": settings.l2, "nthread": 1}
    options |= {"monotone_constraints": directions_of(settings, job.schema)}
    options |= {"min_child_weight": 20 if target == "number" else 1}
    asked = xgboost.DMatrix(asked, base_margin=None if start is None else np.full(len(asked), start))
    return xgboost.train(options, rows, settings.tree_count).predict(asked, output_margin=True)


def row(roles, name):
    (frame, label), (describing, monotone) = table_of(name), CASES[name]
    job, rows = common.load(frame, label, **describing)
    job, schema = replace(job, settings=settings_for(job.schema, {"model": "gb", "monotone": monotone})), job.schema
    x, y, spans = common.matrix(schema, rows), frame[label].to_numpy(), frame[schema.span or label].to_numpy()
    figures = []
    for fold, (train, test) in enumerate(KFold(5, shuffle=True, random_state=0).split(x)):
        model = common.twin(job, rows.take(train), fold)
        scores = with_xgboost(job, x[train], y[train], spans[train], x[test]), model.scores(x[test])[:, -1]
        figures.append([figure(schema.target, y[test], spans[test], one) for one in scores])
        if fold == 0:
            common.check_model(roles.train(job, rows.take(train), seed=fold).value, model)
    theirs, ours = map(fmean, zip(*figures, strict=True))
    common.check(ours > theirs - 1, f"{name} has {ours:.1f}, and XGBoost {theirs:.1f}")
    return [name, f"{rows.size:,}", len(monotone) or "", OBJECTIVES[schema.target][1], f"{theirs:.1f}", f"{ours:.1f}"]


def main(roles):
    common.table(["data", "rows", "constraints", "", "XGBoost", "gb"], [row(roles, name) for name in CASES])
