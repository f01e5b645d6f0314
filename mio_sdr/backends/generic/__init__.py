"""Backends that run a general-purpose solver: SCIP, Gurobi or HiGHS."""
