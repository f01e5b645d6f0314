"""The text formats of machine learning: Weka's ARFF, and libsvm."""

import io
import re

import arff
import pandas as pd

from mio_sdr.tables.frames import Columns, columns_of
from mio_sdr.tables.input_file import Source

_ATTRIBUTE = re.compile(r"^\s*@attribute\s", re.IGNORECASE | re.MULTILINE)
_DECLARED = r"""(?im)^([ \t]*@attribute\s+(?:'[^']*'|"[^"]*"|\S+)\s+)"""
_DATE_ATTRIBUTE = re.compile(_DECLARED + r"date\b.*")
_NUMERIC_ATTRIBUTE = re.compile(_DECLARED + r"(?:integer|real|numeric)\b.*")
_KEYWORD_AND_TAB = re.compile(r"^([ \t]*@(?:attribute|relation))\t", re.IGNORECASE | re.MULTILINE)


def read_arff(text: bytes, source: Source) -> Columns:
    # The library knows no dates, and wants a space after a keyword. As text they are found anyway.
    tidy = _KEYWORD_AND_TAB.sub(r"\1 ", _DATE_ATTRIBUTE.sub(r"\1string", text.decode()))
    width = len(_ATTRIBUTE.findall(tidy))
    source.check_shape(tidy.count("\n") - width, width)  # a sparse row is short in the file only
    with source.parsing("ARFF"):
        # It would also cut the decimals off an "integer", and refuse a range such as [0, 9].
        parsed = arff.loads(_NUMERIC_ATTRIBUTE.sub(r"\1real", tidy))
        frame = pd.DataFrame(parsed["data"], columns=range(len(parsed["attributes"])))
        return columns_of(
            (name, frame[j].astype("category") if isinstance(kind, list) else frame[j])
            for j, (name, kind) in enumerate(parsed["attributes"])
        )


def read_libsvm(text: bytes, source: Source) -> Columns:
    from sklearn.datasets import load_svmlight_file

    with source.parsing("libsvm"):
        X, y = load_svmlight_file(io.BytesIO(text))
    source.check_shape(len(y), X.shape[1] + 1)
    names = [f"V{j + 1}" for j in range(X.shape[1] + 1)]
    source.notes.append(f"Read as libsvm: the label is V1, and the features are V2 to {names[-1]}.")
    return names, [y, *X.toarray(order="F").T]
