"""``mio-sdr verify``: check a certificate against the matrices."""

import math
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mio_sdr.cli import options as shared
from mio_sdr.cli.options import MODEL, argument, file_option, option
from mio_sdr.errors import InputError, VerificationError

if TYPE_CHECKING:
    from mio_sdr import Certificate
    from mio_sdr.tables.input_file import Hints


def verify(
    files: Annotated[
        list[Path],
        argument("The certificate, in any place, and A before B.", "CERTIFICATE A_FILE [B_FILE]"),
    ],
    k: Annotated[
        int | None, option(MODEL, "Fail unless the proof is for this k.", "-k", "--k", metavar="N")
    ] = None,
    include: Annotated[
        list[str] | None, option(MODEL, "Fail unless it includes just these.", metavar="A,B")
    ] = None,
    exclude: Annotated[
        list[str] | None, option(MODEL, "Fail unless it excludes just these.", metavar="A,B")
    ] = None,
    certificate: Annotated[
        Path | None, file_option("The certificate, as `solve` names it.", section=MODEL)
    ] = None,
    as_json: shared.Json = False,
    encoding: shared.Encoding = None,
    delimiter: shared.Delimiter = None,
    decimal: shared.Decimal = None,
    sheet: shared.Sheet = None,
    skip_rows: shared.SkipRows = None,
) -> None:
    """Check a certificate without trusting the search.

    k and the included and excluded variables come from the certificate, and are shown. The exit
    code is 1 if the proof does not hold.
    """
    import mio_sdr as ms
    from mio_sdr.cli import inputs, progress, terminal
    from mio_sdr.result import relative_gap
    from mio_sdr.tables.input_file import Hints

    hints = Hints(encoding, delimiter, decimal, sheet, skip_rows)
    proof, matrices = _sort_files(files, certificate, hints)
    pair = inputs.read_pair(matrices[0], matrices[1] if matrices[1:] else None, hints)
    forced = proof.include if include is None else pair.find(include, "--include")
    barred = proof.exclude if exclude is None else pair.find(exclude, "--exclude")
    record: dict[str, Any] = {"format": "mio-sdr-verification", "version": 1, "verified": False}
    start = time.perf_counter()
    try:
        if max((*proof.include, *proof.exclude), default=0) >= len(pair.A):
            raise VerificationError("The certificate is for larger matrices.")
        problem = ms.SGEP(pair.A, pair.B, proof.k if k is None else k, forced, barred)
        with progress.status_line("Checking the proof"):
            bound = ms.verify(problem, proof)
    except VerificationError as error:
        record["reason"] = str(error)
    else:
        names = pair.names or [f"x{i}" for i in range(problem.p)]
        record |= {
            "verified": True,
            "k": problem.k,
            "include": [names[i] for i in problem.include],
            "exclude": [names[i] for i in problem.exclude],
            "support": proof.support,
            "selected": [names[i] for i in proof.support],
            "objective": proof.objective,
            "bound": bound,
            "gap": relative_gap(proof.objective, bound),
        }
    record |= {"seconds": time.perf_counter() - start, "notes": pair.notes}
    if as_json:
        terminal.print_json(record)
    else:
        _show(record, matrices)
    raise typer.Exit(0 if record["verified"] else 1)


def _sort_files(
    files: list[Path], named: Path | None, hints: "Hints"
) -> tuple["Certificate", list[Path]]:
    """Tell the certificate from the matrices by its content."""
    from mio_sdr.certificate import Certificate
    from mio_sdr.tables.input_file import Source
    from mio_sdr.tables.matrices.reading import read_matrix

    if len(files) + (named is not None) not in (2, 3):
        raise InputError("Give a certificate and the matrices: CERTIFICATE A_FILE [B_FILE].")
    if named is not None:
        return Certificate.load(named), files
    faults = {}
    # A pipe can be read only once, so it is left for the matrices.
    for path in (path for path in files if str(path) != "-" and not path.is_fifo()):
        try:
            return Certificate.load(path), files[: (at := files.index(path))] + files[at + 1 :]
        except InputError as error:
            faults[path] = error
    for path, fault in faults.items():
        try:
            read_matrix(Source(path, hints))
        except InputError:
            raise fault from None
    raise InputError(
        "None of these files is a certificate. `mio-sdr solve --certificate` makes one."
    )


def _show(record: dict[str, Any], matrices: list[Path]) -> None:
    from mio_sdr.cli import terminal
    from mio_sdr.cli.wording import duration, headline, labelled, standing

    facts = [
        ("Matrices", f"A from {matrices[0]}, B {f'from {matrices[1]}' if matrices[1:] else '= I'}")
    ]
    if not record["verified"]:
        terminal.show(headline("Not verified.", "red", record["reason"]), terminal.facts(facts))
        return
    gap = record["gap"]
    facts.append(("k", str(record["k"])))
    for label, key in ("Included", "include"), ("Excluded", "exclude"), ("Selected", "selected"):
        facts.append((label, ", ".join(record[key]) or "none"))
    facts += [
        ("Objective", standing(record["objective"], record["bound"])),
        ("Checked in", duration(record["seconds"])),
        *labelled("Notes", record["notes"]),
    ]
    if record["bound"] == -math.inf:
        claim = "No choice of variables meets the conditions."
    elif gap <= (1e-6 if record["objective"] else 0):
        claim = f"With k = {record['k']}, the answer is optimal."
    else:
        claim = f"With k = {record['k']}, no support exceeds the bound, but a gap remains."
    terminal.show(headline("Verified.", "green", claim), terminal.facts(facts))
