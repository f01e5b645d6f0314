"""A fitted model as JSON. docs/prediction.md lists the fields."""

import hashlib
import json
import math
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from mio_sdr.constraints import Constraint
from mio_sdr.core.matrices import Floats
from mio_sdr.core.storage import FilePath, write_atomically
from mio_sdr.errors import InputError
from mio_sdr.result import Result, StoppedBy, json_data
from mio_sdr.sdr.prediction.account import Account
from mio_sdr.sdr.prediction.held_out import HeldOut
from mio_sdr.sdr.prediction.links import Link
from mio_sdr.sdr.prediction.tuning import Curve
from mio_sdr.tables.preparation import Preparation

_FORMAT, _VERSION = "mio-sdr-model", 1

#: The attributes that `Reduction` gives every estimator.
OF_ANY_FIT = (
    *("preparation_", "results_", "components_", "n_components_", "mean_", "scale_", "proved_"),
    *("notes_", "stopped_by_", "n_bootstrap_", "selection_frequencies_"),
    *("table_notes_", "table_warnings_"),
)
#: The fields that are an attribute as it is, less its underscore.
_PLAIN = (
    *("k", "ridge", "proved", "has_signal", "notes", "table_notes", "table_warnings"),
    *("n_features_in", "n_bootstrap"),
)
#: The parameters that are data. A splitter, a callback or a cluster is not.
_PARAMETERS = (
    *("k", "ridge", "n_components", "time_limit", "max_k", "incomplete"),
    *("include", "exclude", "groups", "n_best", "n_bootstrap", "backend"),
)


def write(path: FilePath, model: Any) -> None:
    record = {"format": _FORMAT, "version": _VERSION} | _fields(model)
    record = json.loads(json.dumps(json_data(record), default=_listed))
    record["checksum"] = _checksum(record)
    lines = (f"  {json.dumps(name)}: {json.dumps(value)}" for name, value in record.items())
    write_atomically(path, ("{\n" + ",\n".join(lines) + "\n}\n").encode())


def read(path: FilePath) -> tuple[dict[str, Any], dict[str, Any]]:
    """The parameters of the estimator, and its fitted attributes."""
    again = "Write it again with `mio-sdr fit --save`, or with the model's save method."
    try:
        record = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is cut off, damaged or not a model. {again}") from error
    if not isinstance(record, dict) or record.get("format") != _FORMAT:
        raise InputError(f"{path} is JSON, but not a mio-sdr model. {again}")
    if isinstance(version := record.get("version"), int) and version > _VERSION:
        raise InputError(
            f"{path} has the newer format version {version}, and this release reads version "
            f"{_VERSION}. Upgrade mio-sdr."
        )
    try:
        if record.pop("checksum", None) != _checksum(record):
            raise ValueError("its content does not match its checksum")
        return _parameters(record["parameters"]), _attributes(record)
    except (AttributeError, LookupError, TypeError, ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged: {error}. {again}") from error


def _fields(model: Any) -> dict[str, Any]:
    classes, rules = getattr(model, "classes_", None), model.constraints or ()
    parameters = {name: getattr(model, name) for name in _PARAMETERS}
    parameters["constraints"] = [
        vars(rule) | {"coefficients": list(rule.coefficients.items())}
        for rule in ([rules] if isinstance(rules, Constraint) else rules)
    ]
    if classes is not None and not all(isinstance(c, str | int | float) for c in classes.tolist()):
        raise InputError(f"Labels such as {classes[0]!r} cannot be saved. Fit with them as text.")
    return {
        **{name: getattr(model, f"{name}_") for name in _PLAIN},
        "account": asdict(model.account_),
        "held_out": model.held_out_ and asdict(model.held_out_),
        "stopped_by": model.stopped_by_,
        "parameters": parameters,
        "classes": None if classes is None else {"labels": classes, "dtype": str(classes.dtype)},
        "link": asdict(model.link_),
        "cv_curve": model.cv_curve_,
        "feature_names_in": getattr(model, "feature_names_in_", None),
        "preparation": model.preparation_.to_dict(),
        "mean": model.mean_,
        "scale": model.scale_,
        "fences": model.fences_,
        "components": model.components_,
        "selection_frequencies": model.selection_frequencies_,
        "results": [replace(one, trace=(), tree=None).to_dict() for one in model.results_],
    }


def _parameters(stored: dict[str, Any]) -> dict[str, Any]:
    def constraint(rule: dict[str, Any]) -> Constraint:
        limits: dict[str, Any] = {"lower": -math.inf, "upper": math.inf}
        given = {name: value for name, value in rule.items() if value is not None}
        return Constraint(dict(given.pop("coefficients")), **limits | given)

    parameters = {name: stored[name] for name in _PARAMETERS}
    parameters["constraints"] = list(map(constraint, stored["constraints"]))
    return {name: () if value == [] else value for name, value in parameters.items()}


def _attributes(record: dict[str, Any]) -> dict[str, Any]:
    preparation, curve = Preparation.from_dict(record["preparation"]), record["cv_curve"]
    components, shares = _floats(record["components"]), record["selection_frequencies"]
    fitted = {f"{name}_": record[name] for name in _PLAIN} | {
        "account_": Account(**record["account"]),
        "held_out_": record["held_out"] and HeldOut(**record["held_out"]),
        "stopped_by_": record["stopped_by"] and StoppedBy(record["stopped_by"]),
        "link_": Link(**{name: _floats(values) for name, values in record["link"].items()}),
        "cv_curve_": curve and _curve(**curve),
        "preparation_": preparation,
        "mean_": _floats(record["mean"]),
        "scale_": _floats(record["scale"]),
        "fences_": _floats(record["fences"]),
        "components_": components,
        "n_components_": len(components),
        "selection_frequencies_": shares and _floats(shares),
        "results_": list(map(Result.from_dict, record["results"])),
        "drawn_": None,
        "certificate_": None,
    }
    if names := record["feature_names_in"]:
        fitted["feature_names_in_"] = np.array(names, dtype=object)
    if classes := record["classes"]:
        fitted["classes_"] = np.array(classes["labels"], dtype=classes["dtype"])
    return fitted


def _curve(ridges: list[float], sizes: list[int], errors: Any, folds: int) -> Curve:
    return Curve(tuple(ridges), np.array(sizes, dtype=np.intp), _floats(errors), folds)


def _floats(values: Any) -> Floats:
    return np.array(values, dtype=np.float64)


def _listed(value: Any) -> Any:
    """Rules may be given as sets, ranges or pandas indexes."""
    return json_data(list(value))


def _checksum(record: dict[str, Any]) -> str:
    """Of the values, so that it outlasts a change of spacing, of order, or from 1.0 to 1."""
    values = json.loads(json.dumps(record), parse_int=float, parse_float=lambda x: float(x) + 0.0)
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()
