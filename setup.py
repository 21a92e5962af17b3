"""Builds the optional compiled kernel. Everything else is in pyproject.toml."""

from glob import glob

from setuptools import Extension, setup

kernel = Extension(
    "linfreg.kernel._native",
    sources=["fast/linfreg/kernel/module.c"],
    depends=sorted(glob("fast/linfreg/kernel/*.h")),
    extra_compile_args=["-O3", "-fopenmp-simd", "-fno-math-errno", "-fno-trapping-math"],
    py_limited_api=True,
    optional=True,  # without a compiler, the install goes on and NumPy does the work
)

setup(ext_modules=[kernel], options={"bdist_wheel": {"py_limited_api": "cp311"}})
