"""How often n_components="auto" finds the true number of directions in the simulation models.

python benchmarks/dimension.py [--replicates 50]
"""

import argparse

import mio_sdr as ms

CASES = [
    ("sir", 150, 50),
    ("sir", 300, 80),
    ("pfc", 150, 50),
    ("pfc", 300, 80),
    ("dr", 400, 10),
    ("save", 400, 10),
]


def is_right(method, model, n, p, seed):
    X, y, directions = ms.datasets.simulate(model, n, p, seed)
    # The choice of d does not look at k, so the smallest spares the proofs that would follow.
    sdr = ms.SparseSDR(method, k=1, n_components="auto", time_limit=None, threads=1).fit(X, y)
    return sdr.n_components_ == len(directions)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, default=50)
    seeds = range(parser.parse_args().replicates)
    print("| method | n | p | model 1 | model 2 | model 3 | model 4 |", "|---" * 7 + "|", sep="\n")
    for method, n, p in CASES:
        right = [sum(is_right(method, model, n, p, s) for s in seeds) for model in (1, 2, 3, 4)]
        shares = " | ".join(f"{count / len(seeds):.0%}" for count in right)
        print(f"| {method} | {n} | {p} | {shares} |", flush=True)


if __name__ == "__main__":
    main()
