"""Fisher's discriminant on k variables: A is the scatter between classes, B the one within."""

import math

from sklearn.datasets import load_wine

import mio_sdr as ms

X, y = load_wine(return_X_y=True, as_frame=True)

fisher = ms.solve(ms.problems.discriminant(X, y, k=3))
print(fisher)

# SIR on the classes divides by the total scatter instead, which turns λ into λ / (1 + λ).
sir = ms.solve(ms.SGEP.from_data(X, y.astype("category"), k=3))
print(sir)

assert sir.support == fisher.support
assert math.isclose(sir.objective, fisher.objective / (1 + fisher.objective))
