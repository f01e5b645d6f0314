"""Problems with known optima.

The optima come from an independent implementation of the pencil search, run to a gap of 1e-9.
R's subselect 0.16.0 picks the same supports on wine and breast cancer, and the pitprops values
agree with Li and Xie's sparse PCA archive (INFORMSJoC/2022.0372).
"""

import numpy as np
from sklearn import datasets

import mio_sdr as ms

OPTIMA = [
    ((3, 200, 80), 0.62219757328, "0 1 2"),
    ((1, 400, 100), 0.83354731423, "0 1 2"),
    ((4, 400, 100), 0.63539231114, "5 96 97 98"),
    ((3, 1000, 250), 0.59492345193, "0 1 2"),
    ((1, 2000, 500), 0.84749510384, "0 1 2"),
    ((3, 4000, 1000), 0.58777490933, "0 1 2"),
    ((4, 4000, 1000), 0.66393483018, "57 996 997 998"),
    ((3, 200, 80), 0.66092100664, "0 1 2 11 22 38 42 69"),
    ((2, 150, 50), 0.55152805842, "0 1 2 12 13 14 18 44 45 47"),
    ((4, 400, 100), 0.65639519853, "1 5 16 50 71 96 97 98"),
    ((3, 1000, 250), 0.6053219144, "0 1 2 117 246 247"),
    ((3, 4000, 1000), 0.59013464503, "0 1 2 127 459"),
    ((3, 100, 1000), 0.61681244546, "0 2 104"),
    ((3, 100, 200), 0.66212432724, "0 1 90 152 153"),
    ((2, 300, 80), 0.54917732307, "0 1 2 11 28 41 49 50 55 57"),
    ((2, 300, 80), 0.55807924626, "0 1 2 5 6 11 28 41 49 50 55 57"),
    ((3, 1000, 250), 0.60995686781, "0 1 2 89 117 242 246 247"),
    ((2, 300, 80), 0.57013091948, "0 1 2 5 6 7 11 15 28 41 49 51 55 57 61"),
    ("wine", 0.85626301749, "6 9 12"),
    ("wine", 0.88581314286, "3 6 9 11 12"),
    ("wine", 0.89607295756, "0 3 5 6 9 10 11 12"),
    ("breast_cancer", 0.71341435447, "20 21 27"),
    ("breast_cancer", 0.73561595887, "2 7 20 21 23"),
    ("breast_cancer", 0.75542847516, "5 7 14 20 21 23 28 29"),
    ("pitprops", 2.9374789467, "0 1 8 9"),
    ("pitprops", 3.4061549468, "0 1 6 8 9"),
    ("pitprops", 3.9961896449, "0 1 5 6 7 8 9"),
    ("pitprops", 4.1726376616, "0 1 2 3 5 6 7 8 9 11"),
]

# Jeffers' (1967) pitprops correlations, below the diagonal, in thousandths.
_PITPROPS = """
954
364 297
342 284 882
-129 -118 -148 220
313 291 153 381 364
496 503 -29 174 296 813
424 419 -54 -59 4 90 372
592 648 125 137 -39 211 465 482
545 569 -81 -14 37 274 679 557 526
84 76 162 97 -91 -36 -113 61 85 -319
-19 -36 220 169 -145 24 -232 -357 -127 -368 29
134 144 126 15 -208 -329 -424 -202 -76 -291 7 184
"""


def reference(source, k, **options):
    """``source`` is a data set's name, or (model, n, p) of the simulation."""
    if source == "pitprops":
        lower = np.zeros((13, 13))
        lower[np.tril_indices(13, -1)] = np.array(_PITPROPS.split(), float) / 1000
        return ms.SGEP(lower + lower.T + np.eye(13), None, k, **options)
    if isinstance(source, str):
        X, y = getattr(datasets, f"load_{source}")(return_X_y=True)
        return ms.SGEP.from_data(X, y.astype(str), k, **options)
    X, y, _ = ms.datasets.simulate(*source)
    return ms.SGEP.from_data(X, y, k, **options)
