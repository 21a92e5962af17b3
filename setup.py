"""Builds the optional compiled kernel. Everything else is in pyproject.toml."""

import os
import sysconfig
from glob import glob

from setuptools import Extension, setup

# One binary serves Python 3.11 and later, but a free-threaded Python has no stable interface.
stable = not sysconfig.get_config_var("Py_GIL_DISABLED")

kernel = Extension(
    "linfreg.kernel._native",
    sources=["fast/linfreg/kernel/module.c"],
    depends=sorted(glob("fast/linfreg/kernel/*.h")),
    define_macros=[("Py_LIMITED_API", "0x030B0000")] if stable else [],
    extra_compile_args=["-O3", "-fopenmp-simd", "-fno-math-errno", "-fno-trapping-math"],
    py_limited_api=stable,
    # Without a compiler the install goes on and NumPy does the work. A wheel must have the kernel.
    optional=not os.environ.get("CIBUILDWHEEL"),
)

setup(ext_modules=[kernel], options={"bdist_wheel": {"py_limited_api": "cp311"}} if stable else {})
