"""Copying an estimator that holds a Dask client, which itself can be neither copied nor stored."""

from collections.abc import Mapping
from copy import copy, deepcopy
from typing import Any, Self

from sklearn.base import BaseEstimator


class SharesClient(BaseEstimator):
    """Clones and copies share the client in ``solver_options``. A pickle leaves it out."""

    solver_options: Any

    def __sklearn_clone__(self) -> Self:
        if self._client is None:
            return super().__sklearn_clone__()
        twin = self._without_client().__sklearn_clone__()
        twin.solver_options["client"] = self._client
        return twin

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        twin.__dict__ = dict(vars(self))
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        memo[id(self._client)] = self._client
        twin = memo[id(self)] = copy(self)
        twin.__dict__ = deepcopy(twin.__dict__, memo)
        return twin

    def __getstate__(self) -> Any:
        if self._client is None:
            return super().__getstate__()
        return self._without_client().__getstate__()

    @property
    def _client(self) -> Any:
        options = self.solver_options
        return options.get("client") if isinstance(options, Mapping) else None

    def _without_client(self) -> Self:
        twin = copy(self)
        twin.solver_options = dict(self.solver_options)
        del twin.solver_options["client"]
        return twin
