"""How long the command takes to start, against the imports that it cannot avoid.

python -m benchmarks.startup [ROUNDS]
"""

import resource
import subprocess
import sys
import time
from pathlib import Path
from statistics import median

COMMAND = str(Path(sys.executable).with_name("mio-sdr"))
#: The command's arguments, the import that it is measured against, and the ratio to stay within.
CASES = [
    ("--help", "import numpy", 2.0),
    ("fit --dataset diabetes", "import sklearn, numba", 1.5),
]


def measure(command: list[str]) -> tuple[float, float]:
    """Seconds on the clock and on the processor."""
    before, start = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    clock, after = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
    return clock, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def main(rounds: int = 7) -> None:
    print(f"Medians of {rounds} rounds, with a warm cache")
    for arguments, statement, target in CASES:
        pair = [COMMAND, *arguments.split()], [sys.executable, "-c", statement]
        measure(pair[0])
        # The two take turns, so that a change in the machine's load meets both.
        times = [[measure(command) for command in pair] for _ in range(rounds)]
        print(f"\nmio-sdr {arguments} against {statement!r} (target {target})")
        for kind, name in enumerate(("clock", "processor")):
            ours, theirs = (median(turn[side][kind] for turn in times) for side in (0, 1))
            print(f"  {name:<10} {ours:.3f} s / {theirs:.3f} s = {ours / theirs:.2f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
