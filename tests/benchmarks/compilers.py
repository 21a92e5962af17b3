"""The kernel as Clang builds it against GCC's, both loaded in one process and timed in turns."""

import importlib.util
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
from threadpoolctl import threadpool_limits

import linfreg
from linfreg import kernel
from linfreg.engine import cone_point
from workloads import best_time, milliseconds, verdict, workload

ROOT = Path(__file__).resolve().parents[2]
MOST = 1.3  # times GCC's time


def built_by(compiler, folder):
    command = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "-t", folder, ROOT]
    # Without this, setuptools would reuse the other compiler's objects from build/.
    (settings := folder.with_suffix(".cfg")).write_text(f"[build]\nbuild_base = {folder}-build\n")
    variables = {"CC": compiler, "CIBUILDWHEEL": "1", "DIST_EXTRA_CONFIG": str(settings)}
    subprocess.run(command, env=os.environ | variables, check=True)
    (library,) = folder.glob("linfreg/kernel/_native.*so")
    specification = importlib.util.spec_from_file_location("_native", library)
    module = importlib.util.module_from_spec(specification)
    specification.loader.exec_module(module)
    return module


def workloads():
    rng = np.random.default_rng(0)
    for n, k in ((200, 10), (10_000, 20), (200_000, 50), (2_000, 80)):
        yield f"{n:,}×{k}", partial(linfreg.solve, *workload("Gaussian", n, k))
    C, d = workload("Gaussian", 10_000, 20)
    yield "10,000×20 with weights", partial(linfreg.solve, C, d, weights=1 + rng.random(10_000))
    yield "10,000×20 in column order", partial(linfreg.solve, np.asfortranarray(C), d)
    yield "complex 900×12", partial(linfreg.solve, C[:900, :12] + 1j * C[900:1800, :12], d[:900])
    stacks = rng.standard_normal((1000, 50, 3)), rng.standard_normal((1000, 50))
    yield "`solve_many`, 1,000 of 50×3", partial(linfreg.solve_many, *stacks, workers=1)
    yield "`fir`, 101 taps", partial(linfreg.fir, 101, [0, 0.2, 0.25, 0.5], [1, 0])


def seconds(native, work):
    with (
        mock.patch.object(kernel, "native", native),
        mock.patch.object(cone_point, "_kernel", native),
    ):
        return best_time(work, 0.05)[0]


def main():
    with tempfile.TemporaryDirectory() as folder:
        builds = [built_by(compiler, Path(folder, compiler)) for compiler in ("gcc", "clang")]
    print("| Milliseconds | GCC | Clang | | Target |\n|---|--:|--:|--:|--:|")
    for name, work in workloads():
        gcc, clang = np.min([[seconds(build, work) for build in builds] for _ in range(5)], axis=0)
        wanted = f"at most {MOST}×: {verdict(clang <= MOST * gcc)}"
        cells = name, milliseconds(gcc), milliseconds(clang), f"{clang / gcc:.2f}×", wanted
        print(f"| {' | '.join(cells)} |")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
