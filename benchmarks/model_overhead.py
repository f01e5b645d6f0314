"""What the Pyomo route costs at p = 1,000: ``python -m benchmarks.model_overhead``."""

import resource
import time

import mio_sdr as ms


def main() -> None:
    X, y, _ = ms.datasets.simulate(model=3, n=4000, p=1000)
    problem = ms.SGEP.from_data(X, y, k=3)
    ms.solve(ms.build_model(ms.SGEP.from_data(X[:, :10], y, k=3)))  # imports and compilation
    start = time.process_time()
    model = ms.build_model(problem)
    built = time.process_time()
    result = ms.solve(model, threads=1)
    print(f"build {built - start:.2f} s, read and solve {time.process_time() - built:.2f} s")
    print(f"{result.status}, {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f} GB")


if __name__ == "__main__":
    main()
