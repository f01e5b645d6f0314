"""The command on a tall CSV, against `pandas.read_csv` and a fit in one process.

python -m benchmarks.tables [ROWS] [ROUNDS]
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

WRITE = """
import sys, pandas, pyarrow, pyarrow.csv, mio_sdr
X, y, _ = mio_sdr.datasets.simulate(1, int(sys.argv[2]), 40)
table = pandas.DataFrame(X).add_prefix("x").assign(y=y).round(4)
pyarrow.csv.write_csv(pyarrow.table(table), sys.argv[1])
"""
IN_PYTHON = """
import sys, pandas, mio_sdr
table = pandas.read_csv(sys.argv[1])
mio_sdr.SparseSDR().fit(table, table.pop("y"))
"""


def measure(*arguments: object) -> tuple[float, float]:
    """Seconds on the clock, and the peak of resident memory in MB."""
    start = time.perf_counter()
    child = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"Failed: {arguments}")
    unit = 1 if sys.platform == "darwin" else 1024
    return time.perf_counter() - start, usage.ru_maxrss * unit / 1e6


def main(most: int = 500_000, rounds: int = 3) -> None:
    print(f"Medians of {rounds} rounds. Memory is beyond that of the first, tiny table.\n")
    print("| rows | file, MB | command, s | pandas and fit, s | ratio | memory, MB | ÷ file |")
    print("|---" * 7 + "|")
    start_up = None
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        for rows in 500, most // 10, most:
            # In a child too: Linux counts a parent's peak towards that of its later children.
            measure("-c", WRITE, path, rows)
            pair = ("-m", "mio_sdr", "fit", path, "-t", "y"), ("-c", IN_PYTHON, path)
            turns = [[measure(*command) for command in pair] for _ in range(rounds)]
            ours, theirs = (median(turn[side][0] for turn in turns) for side in (0, 1))
            peak, size = median(turn[0][1] for turn in turns), path.stat().st_size / 1e6
            start_up = start_up or peak
            print(
                f"| {rows:,} | {size:.1f} | {ours:.2f} | {theirs:.2f} | {ours / theirs:.2f} | "
                f"{peak - start_up:.0f} | {(peak - start_up) / size:.1f} |"
            )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
