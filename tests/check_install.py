"""Install the project as a user would, into a clean environment, and run the main job.

    python tests/check_install.py wheel    builds a wheel from the work tree
    python tests/check_install.py git      installs the last commit from a git+file:// address

The job runs from another folder, and can write a compile cache neither in the package's folder nor
in the home folder.
"""

import json
import os
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

PROJECT = Path(__file__).resolve().parents[1]


def install(source, folder):
    venv.create(folder / "env", with_pip=True)
    pip = [folder / "env/bin/python", "-m", "pip", "--quiet", "--disable-pip-version-check"]
    target = f"git+{PROJECT.as_uri()}"
    if source == "wheel":
        subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", folder, PROJECT], check=True)
        (target,) = folder.glob("*.whl")
    subprocess.run([*pip, "install", "--no-compile", target], check=True)


def block_caches(folder):
    """Put a file where each cache folder would go. Unlike permissions, that also stops root."""
    (package,) = folder.glob("env/lib/*/site-packages/mio_sdr")
    for module in package.rglob("__init__.py"):
        (module.parent / "__pycache__").touch()
    (folder / "home").touch()
    inherited = ("PYTHON", "NUMBA", "XDG", "MPL")
    environment = {key: value for key, value in os.environ.items() if not key.startswith(inherited)}
    return environment | {"HOME": str(folder / "home")}


def check(folder, environment):
    def run(*arguments):
        command = [folder / "env/bin/mio-sdr", *arguments, "--json"]
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    fit = run("fit", "--dataset", "diabetes", "--plot", "fit.png")
    assert fit["proved"]
    assert fit["selected"] == ["bmi", "bp", "s5"]
    (folder / "A.csv").write_text("2,1,0\n1,2,0\n0,0,2.5\n")
    for backend in "highs", "scip", "callbacks":
        assert run("solve", "A.csv", "-k", "2", "--backend", backend)["support"] == [0, 1]


if __name__ == "__main__":
    if sys.argv[1:] not in (["wheel"], ["git"]):
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as name:
        install(sys.argv[1], Path(name))
        check(Path(name), block_caches(Path(name)))
    print(f"The {sys.argv[1]} install runs from another folder with a read-only package.")
