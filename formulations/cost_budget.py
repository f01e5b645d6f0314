"""Measurements have prices. What does each budget buy?"""

import pyomo.environ as pyo
from sklearn.datasets import load_diabetes

import mio_sdr as ms

X, y = load_diabetes(return_X_y=True, as_frame=True)
price = [1, 1, 2, 3, 8, 8, 8, 8, 12, 5]  # made up: the six blood tests cost the most

model = ms.build_model(ms.SGEP.from_data(X, y, k=4))
model.funds = pyo.Param(initialize=0, mutable=True)
model.budget = pyo.Constraint(expr=sum(price[i] * model.w[i] for i in model.w) <= model.funds)

for funds in 0, 2, 5, 15, 30:
    model.funds = funds
    result = ms.solve(model)
    print(f"{funds:>2}: {result.status:<10} {result.objective:7.4f}  {', '.join(result.selected)}")
    assert sum(price[i] for i in result.support) <= funds
