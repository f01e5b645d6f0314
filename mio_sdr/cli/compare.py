"""``mio-sdr compare``: several solvers on the same problems, under equal limits."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mio_sdr.cli import options as shared
from mio_sdr.cli.options import DATA, MODEL, SEARCH, argument, file_option, option, split
from mio_sdr.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from mio_sdr import SGEP

_COLOURS = {"optimal": "green", "feasible": "yellow", "unavailable": "dim", "refused": "dim"}


def _list(section: str, help: str, *flags: str, metavar: str = "A,B") -> Any:
    return option(section, help, *flags, metavar=metavar)


def compare(
    k: Annotated[list[str], _list(MODEL, "One problem for each k.", "-k", "--k", metavar="N,N")],
    a_file: Annotated[
        Path | None, argument("The matrix A, or with --target a table.", "A_FILE")
    ] = None,
    b_file: shared.BFile = None,
    target: shared.Target = None,
    dataset: shared.Dataset = None,
    simulate: Annotated[
        int | None, option(DATA, "Draw from a simulation model, 1 to 4.", metavar="MODEL")
    ] = None,
    n: Annotated[int, option(DATA, "The simulated rows.", "-n", metavar="N")] = 200,
    p: Annotated[
        str, option(DATA, "The simulated columns; one problem for each.", "-p", metavar="N,N")
    ] = "20",
    seed: Annotated[int, option(DATA, "Seeds the simulation.", metavar="N")] = 0,
    method: shared.Method = "sir",
    slices: shared.Slices = 5,
    backends: Annotated[
        list[str] | None,
        _list(
            SEARCH,
            "By default native, callbacks, scip-callbacks, highs and scip; also gurobi and rifle.",
            "--backends",
            "--backend",
        ),
    ] = None,
    formulations: Annotated[
        list[str] | None,
        _list(
            SEARCH,
            "For scip and gurobi: big-m, low-rank, sos1, perspective.",
            "--formulations",
            "--formulation",
        ),
    ] = None,
    branching: Annotated[
        list[str] | None,
        _list(
            SEARCH,
            "Rules for the callbacks: root_eigenvector, free_eigenvector, diagonal_ratio, random.",
        ),
    ] = None,
    time_limit: Annotated[float, option(SEARCH, "Seconds for each run.", metavar="S")] = 10,
    node_limit: shared.NodeLimit = None,
    rel_gap: shared.RelGap = 1e-6,
    threads: Annotated[int, option(SEARCH, "Threads for each run.", metavar="N")] = 1,
    as_json: shared.Json = False,
    output: Annotated[
        Path | None,
        file_option("Save the rows: CSV if FILE ends in .csv, or JSON.", "--output", "-o"),
    ] = None,
    plot: Annotated[Path | None, file_option("Save incumbent and bound against time.")] = None,
    encoding: shared.Encoding = None,
    delimiter: shared.Delimiter = None,
    decimal: shared.Decimal = None,
    sheet: shared.Sheet = None,
    skip_rows: shared.SkipRows = None,
) -> None:
    """Run several solvers on the same problems.

    The problems come from matrix files, a table, --dataset or --simulate. The exit code is 1 if two
    results contradict each other.
    """
    import mio_sdr as ms
    from mio_sdr.cli import inputs, outputs, progress, terminal
    from mio_sdr.cli.library import calling_library
    from mio_sdr.io.predictors import Roles
    from mio_sdr.io.source import Hints

    outputs.check_outputs({"--output": output, "--plot": plot}, [a_file, b_file])
    if [a_file, dataset, simulate].count(None) != 2 or (target and (b_file or simulate)):
        raise InputError(
            "Give one source of problems: A_FILE [B_FILE], TABLE --target COLUMN, --dataset NAME "
            "or --simulate MODEL."
        )
    sizes, hints = _whole_numbers(k, "-k"), Hints(encoding, delimiter, decimal, sheet, skip_rows)
    bases, notes = {}, []
    if simulate is not None:
        for width in _whole_numbers([p], "-p"):
            X, y, _ = ms.datasets.simulate(simulate, n, width, seed)
            bases[f"model {simulate}, n = {n}, p = {width}"] = ms.SGEP.from_data(
                X, y, 1, method, slices
            )
    elif a_file and not target:
        pair = inputs.read_pair(a_file, b_file, hints)
        bases[a_file.name], notes = ms.SGEP(pair.A, pair.B, 1, names=pair.names), pair.notes
    else:
        data, source = inputs.read_data(a_file, dataset, hints, Roles(target or ""))
        groups = inputs.group_indicators(data, source, split(backends) or ["native", "callbacks"])
        bases[source.name] = ms.SGEP.from_data(data.X, data.y, 1, method, slices, groups=groups)
        notes = source.notes
    chosen: dict[str, Any] = {"backends": split(backends)} if split(backends) else {}
    with calling_library():
        problems: dict[str, SGEP] = {
            f"{label}, k = {size}": base.replace(k=size)
            for label, base in bases.items()
            for size in sizes
        }
        blocks = any(base.groups for base in bases.values())
        progress.compile_if_needed(chosen.get("backends", ["native"]), blocks)
        with progress.status_line("Starting") as say:
            table = ms.compare(
                problems,
                **chosen,
                formulations=split(formulations) or None,
                callbacks=_callback_sets(split(branching)),
                time_limit=time_limit,
                node_limit=node_limit,
                rel_gap=rel_gap,
                threads=threads,
                progress=say,
            )
    rows = table.astype(object).where(table.notna(), None).to_dict("records")
    record = {"format": "mio-sdr-comparison", "version": 1, "rows": rows, "notes": notes}
    if as_json:
        terminal.print_json(record)
    else:
        _show(rows, notes)
    if output:
        outputs.save_answer(output, record, table)
    if plot and rows:
        outputs.save_figure(plot, _figure(table))
    raise typer.Exit(int(table["contradiction"].any()))


def _whole_numbers(values: list[str], flag: str) -> list[int]:
    items = split(values)
    if not items or not all(item.isdecimal() for item in items):
        raise InputError(
            f"{flag} takes whole numbers, such as 3 or 2,3,4, not {','.join(values)!r}."
        )
    return list(map(int, items))


def _callback_sets(rules: list[str]) -> dict[str, Any] | None:
    if not rules:
        return None
    from mio_sdr import Callbacks, branching
    from mio_sdr.validation import unknown

    known = "root_eigenvector", "free_eigenvector", "diagonal_ratio", "random"
    for rule in set(rules).difference(known):
        raise unknown("branching rule", rule, known)
    return {rule: Callbacks(branch=getattr(branching, rule)) for rule in rules}


def _show(rows: list[dict[str, Any]], notes: list[str]) -> None:
    from mio_sdr.cli import terminal
    from mio_sdr.cli.wording import headline, labelled, number, percent

    def name(row: dict[str, Any]) -> str:
        return " ".join(filter(None, (row["backend"], row["formulation"], row["callbacks"])))

    def cells(row: dict[str, Any]) -> list[Any]:
        colour = "bold red" if row["contradiction"] else _COLOURS.get(row["status"], "red")
        known = row["nodes"] is not None
        return [
            name(row),
            terminal.plain(row["status"] + "!" * row["contradiction"], colour),
            number(row["objective"], 7),
            number(row["bound"], 7),
            "-" if row["gap"] is None else "0%" if row["gap"] <= 1e-6 else percent(row["gap"]),
            f"{int(row['nodes']):,}" if known else "-",
            f"{row['seconds']:.3f}" if known else "-",
        ]

    blocks: list[Any] = []
    columns = ["Solver", "Status", "Objective", "Bound", "Gap", "Nodes", "Seconds"]
    for problem in dict.fromkeys(row["problem"] for row in rows):
        runs = [row for row in rows if row["problem"] == problem]
        blocks.append(terminal.table(columns, map(cells, runs), problem, left=2))
        best = max((r for r in runs if r["support"]), key=lambda r: r["objective"], default=None)
        apart = [
            f"{name(row)} {row[key]:.2f} s {what}"
            for row in runs
            for key, what in (("compile_seconds", "loading"), ("build_seconds", "building"))
            if (row[key] or 0) >= 0.05
        ]
        facts = [("Best", best["support"])] if best else []
        facts += [("Not timed", ", ".join(apart))] if apart else []
        facts += labelled("Notes", (f"{name(row)}: {row['note']}" for row in runs if row["note"]))
        blocks.append(terminal.facts(facts) if facts else None)
    blocks.append(terminal.facts(labelled("Notes", notes)) if notes else None)
    if not rows or rows[-1]["stopped_by"] == "interrupt":
        blocks.append(headline("Interrupted.", "yellow", "These are the runs so far."))
    if any(row["contradiction"] for row in rows):
        blocks.append(headline("Contradiction.", "red", "The results marked ! cannot all be true."))
    terminal.show(*blocks)


def _figure(table: "pd.DataFrame") -> Any:
    from matplotlib.figure import Figure

    from mio_sdr.studies.comparison_plot import convergence

    problems = table["problem"].unique()
    figure = Figure(figsize=(8, 4.5 * len(problems)), layout="constrained")
    for problem, ax in zip(
        problems, figure.subplots(len(problems), squeeze=False).flat, strict=True
    ):
        convergence(table, problem, ax)
    return figure
