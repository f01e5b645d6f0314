"""``mio-sdr fit``: from a table to the variables that explain a response."""

import time
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mio_sdr.cli import options as shared
from mio_sdr.cli.options import DATA, MODEL, OUTPUT, argument, file_option, option
from mio_sdr.errors import InputError, NotProvedWarning

if TYPE_CHECKING:
    from mio_sdr.tables.predictors import Data


def _columns(help: str) -> Any:
    return option(DATA, help, metavar="A,B")


def fit(
    context: typer.Context,
    table: Annotated[
        Path | None,
        argument(
            "A text file, a spreadsheet, or the data file of another tool; - is standard input.",
            "TABLE",
        ),
    ] = None,
    target: shared.Target = None,
    dataset: shared.Dataset = None,
    features: Annotated[
        list[str] | None, _columns("Use only these columns; * is any text.")
    ] = None,
    ignore: Annotated[list[str] | None, _columns("Leave out these columns.")] = None,
    categorical: Annotated[list[str] | None, _columns("Read these columns as levels.")] = None,
    missing: Annotated[
        list[str] | None, option(DATA, "A further spelling of a missing value.", metavar="TEXT")
    ] = None,
    dates: Annotated[
        str | None, option(DATA, "Use dates as predictors: auto, dmy or mdy.", metavar="ORDER")
    ] = None,
    incomplete: shared.Incomplete = "auto",
    weights: Annotated[
        str | None, option(DATA, "Count each row this many times.", metavar="COLUMN")
    ] = None,
    auto: Annotated[
        bool, option(MODEL, "Fit to predict: tune k and the ridge by cross-validation.", "--auto")
    ] = False,
    method: shared.Method = "sir",
    k: Annotated[
        str,
        option(
            MODEL,
            "The number of columns: N, one N a direction (4,3), bic, aic, ebic or cv.",
            "-k",
            "--k",
            metavar="N|RULE",
        ),
    ] = "bic",
    d: Annotated[
        str | None, option(MODEL, "The number of directions; by default 1.", "-d", metavar="N|auto")
    ] = None,
    joint: Annotated[
        bool, option(MODEL, "One set of columns for all directions.", "--joint")
    ] = False,
    slices: shared.Slices = 5,
    max_k: Annotated[int | None, option(MODEL, "The largest k to try.", metavar="N")] = None,
    include: shared.Include = None,
    exclude: shared.Exclude = None,
    ridge: Annotated[float, option(MODEL, "Add R times its diagonal to B.", metavar="R")] = 0.0,
    shrinkage: Annotated[
        str | None, option(MODEL, "Shrink B towards its diagonal, from 0 to 1.", metavar="S|auto")
    ] = None,
    seed: Annotated[int, option(MODEL, "Seeds the bootstrap.", metavar="N")] = 0,
    backend: shared.Backend = "native",
    time_limit: shared.TimeLimit = 30,
    node_limit: shared.NodeLimit = None,
    rel_gap: shared.RelGap = 1e-6,
    threads: shared.Threads = None,
    scheduler: shared.Scheduler = None,
    path: Annotated[bool, option(OUTPUT, "List the optimum for each k.", "--path")] = False,
    n_best: shared.NBest = 1,
    bootstrap: Annotated[
        int, option(OUTPUT, "How often each column is selected in N resamples.", metavar="N")
    ] = 0,
    as_json: shared.Json = False,
    output: shared.Output = None,
    scores: Annotated[Path | None, file_option("Save the reduced data as CSV.")] = None,
    plot: Annotated[
        Path | None, file_option("Save the response, loadings and path as PNG, PDF or SVG.")
    ] = None,
    save: Annotated[
        Path | None, file_option("Save the model for `mio-sdr predict`, as JSON.")
    ] = None,
    report: Annotated[
        Path | None, file_option("Save a report with plots as one HTML page.")
    ] = None,
    certificate: Annotated[
        Path | None, file_option("Save a proof that `mio-sdr verify` checks against the table.")
    ] = None,
    encoding: shared.Encoding = None,
    delimiter: shared.Delimiter = None,
    decimal: shared.Decimal = None,
    sheet: shared.Sheet = None,
    skip_rows: shared.SkipRows = None,
    header: shared.Header = None,
    transpose: shared.Transpose = False,
    target_file: shared.TargetFile = None,
) -> None:
    """Select the columns of a table that explain a response.

    With --auto the fit is tuned to predict, and says how well it does on held-out rows. Without,
    it has the settings of Yan and Chen's paper.

    Text columns become indicators, labels and constants are left out, and gaps are dropped or
    filled; the report lists each step. Ctrl-C ends the search with the best answer so far.
    """
    from mio_sdr import SparseSDR
    from mio_sdr.cli import (
        cluster,
        fit_files,
        fit_record,
        fit_report,
        inputs,
        outputs,
        progress,
        terminal,
    )
    from mio_sdr.cli.library import calling_library
    from mio_sdr.sdr.kernels.problems import InfeasibleError
    from mio_sdr.sdr.prediction.estimators import Predictor
    from mio_sdr.tables.input_file import Hints
    from mio_sdr.tables.predictors import Roles

    files = fit_files.Files(output, scores, plot, save, report, certificate)
    outputs.check_outputs(files.by_flag, [table or Path("-"), target_file])
    if auto:
        _refuse_beside_auto(context)
    sizes = _parse(k, int)
    directions = _parse(d, int) if d else len(sizes) if isinstance(sizes, list) else 1
    layout = header, transpose, target_file
    hints = Hints(encoding, delimiter, decimal, sheet, skip_rows, missing or (), *layout)
    listed = target or (), features or (), ignore or (), categorical or ()
    roles = Roles(*listed, dates, incomplete.lower(), weights)
    with progress.status_line("Reading the table"):
        data = inputs.read_data(table, dataset, hints, roles)
    sdr: SparseSDR | Predictor
    if auto:
        sdr = fit_files.predictor_for(data)(
            sizes if _is_given(context, "k") else "auto",
            ridge if _is_given(context, "ridge") else "auto",
            n_components=directions if d else "auto",
        )
    else:
        sdr = SparseSDR(method.lower(), sizes, directions, slices, joint, ridge=ridge)
        sdr.set_params(shrinkage=_parse(shrinkage or "0", float), full_path=path or bool(plot))
    sdr.set_params(
        time_limit=time_limit,
        max_k=max_k,
        include=_columns_named(data, include, "--include"),
        exclude=_columns_named(data, exclude, "--exclude"),
        n_best=n_best,
        n_bootstrap=bootstrap,
        random_state=seed,
        backend=backend,
        threads=threads,
        certify=certificate is not None,
    )
    with calling_library(), cluster.connect(scheduler) as client, warnings.catch_warnings():
        warnings.simplefilter("ignore", NotProvedWarning)  # the report says the same
        progress.compile_if_needed([backend])
        start = time.perf_counter()
        with progress.search_progress() as tell:
            search = {"rel_gap": rel_gap, "node_limit": node_limit, "client": client}
            sdr.set_params(solver_options=search, progress=tell)
            try:
                sdr.fit(data, fit_files.response(data) if auto else data.y, data.weights)
            except InfeasibleError as error:
                terminal.note(str(error), "Infeasible", "red")
                raise typer.Exit(1) from None
    record = fit_record.to_record(sdr, data, time.perf_counter() - start)
    if as_json:
        terminal.print_json(record)
    else:
        fit_report.show(sdr, data, record, path)
    files.write(sdr, data, record)


def _is_given(context: typer.Context, name: str) -> bool:
    source = context.get_parameter_source(name)
    return source is not None and source.name != "DEFAULT"


def _refuse_beside_auto(context: typer.Context) -> None:
    for name in "method", "slices", "joint", "shrinkage":
        if _is_given(context, name):
            raise InputError(f"--auto has its own method, and takes no --{name}. Drop either.")
    if _is_given(context, "k") and not isinstance(_parse(context.params["k"], int), int):
        raise InputError("With --auto, -k must be one number. Leave it out to have it chosen.")


def _parse(text: str, kind: type) -> Any:
    """A number, a list of them, or else a word for the estimator to judge."""
    try:
        numbers = [kind(item) for item in text.split(",")]
    except ValueError:
        return text.lower()
    return numbers if len(numbers) > 1 else numbers[0]


def _columns_named(data: "Data", given: list[str] | None, flag: str) -> list[str]:
    from mio_sdr.tables.names import find_names

    left_out = data.preparation.left_out
    columns = find_names(given or (), [*data.preparation.names, *left_out], flag)
    for name in columns:
        if name in left_out and flag == "--include":
            raise InputError(f"--include names {name}, which is left out: {left_out[name]}.")
    return [name for name in columns if name not in left_out]
