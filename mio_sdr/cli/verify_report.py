"""What ``mio-sdr verify`` shows."""

import math
from pathlib import Path
from typing import Any

from mio_sdr.certificate.format import OPTIMAL_GAP
from mio_sdr.cli import terminal
from mio_sdr.cli.wording import duration, headline, labelled, number, standing


def show_solve(record: dict[str, Any], matrices: list[Path]) -> None:
    B = f"from {matrices[1]}" if matrices[1:] else "= I"
    facts = [("Matrices", f"A from {matrices[0]}, B {B}")]
    if not record["verified"]:
        terminal.show(headline("Not verified.", "red", record["reason"]), terminal.facts(facts))
        return
    others = [
        f"{number(one['objective'])}  {', '.join(one['selected'])}"
        for one in record.get("runners_up", ())
    ]
    if "rest" in record:
        has_more = record["rest"] > -math.inf
        others += [f"any other: at most {number(record['rest'])}" if has_more else "no other"]
    facts += [
        ("k", str(record["k"])),
        *labelled("Directions", [f"{record['d']}, joint"] if "d" in record else []),
        *labelled("Groups", map(", ".join, record.get("groups", ()))),
        *labelled("Constraints", record.get("constraints", ())),
        ("Included", ", ".join(record["include"]) or "none"),
        ("Excluded", ", ".join(record["exclude"]) or "none"),
        ("Selected", ", ".join(record["selected"]) or "none"),
        ("Objective", standing(record["objective"], record["bound"])),
        *labelled("Runners-up", others),
        *_footer(record),
    ]
    if record["bound"] == -math.inf:
        claim = "No choice of variables meets the conditions."
    elif record["gap"] <= (OPTIMAL_GAP if record["objective"] else 0):
        claim = f"With k = {record['k']}, the answer is optimal."
    else:
        claim = f"With k = {record['k']}, no support exceeds the bound, but a gap remains."
    terminal.show(headline("Verified.", "green", claim), terminal.facts(facts))


def show_fit(record: dict[str, Any]) -> None:
    if not record["verified"]:
        notes = terminal.facts(labelled("Notes", record["notes"])) if record["notes"] else None
        terminal.show(headline("Not verified.", "red", record["reason"]), notes)
        return
    claim = "On this table the selection is optimal."
    if not record["complete"]:
        claim = "What the certificate claims holds, but it leaves a gap."
    facts = [
        *record["premises"].items(),
        *labelled("Proved", record["proved"]),
        *labelled("Not proved", record["not_proved"]),
        *_footer(record),
    ]
    terminal.show(headline("Verified.", "green", claim), terminal.facts(facts))


def _footer(record: dict[str, Any]) -> list[tuple[str, str]]:
    return [("Checked in", duration(record["seconds"])), *labelled("Notes", record["notes"])]
