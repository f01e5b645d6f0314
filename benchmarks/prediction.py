"""Held-out prediction on real tables: the recipe beside the lasso, abess and the paper's settings.

    python -m benchmarks.prediction [SET or TABLE ...] [--wide FOLDER] [--cache FOLDER]

abess joins when it is installed. FOLDER holds the .mat tables of the scikit-feature collection.
"""

import argparse
import time
import warnings
from importlib.util import find_spec

import joblib
import numpy as np
import pandas as pd
from sklearn.linear_model import LassoCV, LogisticRegression
from sklearn.metrics import accuracy_score, r2_score
from sklearn.model_selection import GridSearchCV, KFold, StratifiedKFold
from sklearn.multiclass import OneVsRestClassifier
from sklearn.preprocessing import StandardScaler

import mio_sdr as ms
from benchmarks.real_tables import SETS, available, load

LEVEL = 0.02  # scores this close are within the noise
NO_SEARCH = {"solver_options": {"node_limit": 0}}


def is_classes(y):
    return y.dtype.kind == "U"


def lasso(X, y, time_limit):
    """Each method returns its prediction as a function, its variables and whether it is proved."""
    if not is_classes(y):
        model = LassoCV(cv=KFold(5, shuffle=True, random_state=0)).fit(X, y)
        return model.predict, np.count_nonzero(model.coef_), False
    one = LogisticRegression(l1_ratio=1, solver="liblinear", tol=1e-3, random_state=0)
    folds = StratifiedKFold(5, shuffle=True, random_state=0)
    grid = {"estimator__C": np.logspace(-2, 2, 9)}
    model = GridSearchCV(OneVsRestClassifier(one), grid, cv=folds).fit(X, y).best_estimator_
    used = np.vstack([each.coef_ for each in model.estimators_]).any(axis=0)
    return model.predict, used.sum(), False


def abess(X, y, time_limit):
    from abess import linear

    if not is_classes(y):
        model = linear.LinearRegression().fit(X, y)
        return model.predict, np.count_nonzero(model.coef_), False
    labels, codes = np.unique(y, return_inverse=True)
    kind = linear.LogisticRegression if len(labels) == 2 else linear.MultinomialRegression
    model = kind().fit(X, codes)
    used = model.coef_.reshape(X.shape[1], -1).any(axis=1)
    return lambda rows: labels[model.predict(rows).astype(int)], used.sum(), False


def paper(X, y, time_limit):
    """`SparseSDR()`, followed by the recipe's link."""
    sdr = ms.SparseSDR(time_limit=time_limit, threads=1).fit(X, y)
    link = estimator(y, k=1, ridge=0.0).fit(sdr.transform(X), y)
    return lambda rows: link.predict(sdr.transform(rows)), sdr.get_support().sum(), sdr.proved_


def heuristic(X, y, time_limit):
    """The recipe with no node of the exact search: forward selection, and then swaps."""
    return recipe(X, y, time_limit, **NO_SEARCH)


def recipe(X, y, time_limit, **options):
    model = estimator(y, time_limit=time_limit, **options).fit(X, y)
    return model.predict, model.get_support().sum(), model.proved_


def estimator(y, **options):
    kind = ms.SparseSDRClassifier if is_classes(y) else ms.SparseSDRRegressor
    return kind(threads=1, **options)


METHODS = {one.__name__: one for one in (recipe, heuristic, paper, lasso, abess)}


def evaluate(name, method, wide=None, time_limit=None):
    """The mean score and number of variables over five folds, and the folds proved."""
    X, y = load(name, wide)
    splitter, metric = (StratifiedKFold, accuracy_score) if is_classes(y) else (KFold, r2_score)
    folds = []
    for train, test in splitter(5, shuffle=True, random_state=0).split(X, y):
        varying = X[:, np.ptp(X[train], axis=0) > 0]
        Z = StandardScaler().fit(varying[train]).transform(varying)
        start = time.process_time()
        with warnings.catch_warnings(action="ignore"):  # of convergence, and of proofs cut short
            predict, size, proved = METHODS[method](Z[train], y[train], time_limit)
        folds.append((metric(y[test], predict(Z[test])), size, proved, time.process_time() - start))
    return pd.DataFrame(folds, columns=["score", "variables", "proved", "seconds"]).mean()


def print_row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_header(*titles):
    print_row(*titles)
    print_row(*["---"] * len(titles))


def summarize(results):
    """The recipe against each rival, over the tables in ``results``."""
    scores, sizes = (results[part].unstack() for part in ("score", "variables"))
    print(f"proved in {results['proved'].unstack()['recipe'].mean():.0%} of the folds")
    for rival in scores.columns.drop("recipe"):
        lead = scores["recipe"] - scores[rival]
        share = np.exp(np.log(sizes["recipe"].clip(1) / sizes[rival].clip(1)).mean())
        print(
            f"against {rival}: level or ahead on {(lead >= -LEVEL).sum()} of {len(lead)}, "
            f"mean lead {lead.mean():+.3f}, median {lead.median():+.3f}, "
            f"{share:.2f} times the variables"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tables", nargs="*", default=list(SETS), help="sets or single tables")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--wide", help="the folder of .mat tables; without it they are skipped")
    parser.add_argument("--cache", help="a folder that keeps finished results")
    parser.add_argument("--time-limit", type=float, default=10, help="seconds for each of our fits")
    options = parser.parse_args()
    methods = [one for one in options.methods if one != "abess" or find_spec("abess")]
    run, results = joblib.Memory(options.cache, verbose=0).cache(evaluate), {}
    print_header("table", "n × p", *methods)
    for name in available(options.tables, options.wide):
        cells = [name, "{:,} × {:,}".format(*load(name, options.wide)[0].shape)]
        for method in methods:
            found = results[name, method] = run(name, method, options.wide, options.time_limit)
            cells.append(f"{found.score:.3f} ({found.variables:.0f})")
        print_row(*cells)
    if "recipe" in methods:
        summarize(pd.DataFrame(results).T)


if __name__ == "__main__":
    main()
