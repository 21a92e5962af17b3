"""Builds the optional compiled kernel. Everything else is in pyproject.toml."""

import os
import shutil
import sysconfig
from glob import glob

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext


class BuildKernel(build_ext):
    """Microsoft's compiler has no vector extensions, so on Windows Clang takes its place."""

    def build_extensions(self) -> None:
        if self.compiler.compiler_type == "msvc" and (clang := shutil.which("clang-cl")):
            self.compiler.initialize()
            self.compiler.cc = clang
            for extension in self.extensions:
                flags = extension.extra_compile_args
                extension.extra_compile_args = [f"/clang:{flag}" for flag in flags]
        if self.compiler.compiler_type != "msvc":
            # Linked with unsafe math from CFLAGS, the kernel would make the whole process flush
            # subnormal numbers to 0. The proofs count on them.
            for extension in self.extensions:
                extension.extra_link_args.append("-fno-unsafe-math-optimizations")
        super().build_extensions()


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

setup(
    ext_modules=[kernel],
    cmdclass={"build_ext": BuildKernel},
    options={"bdist_wheel": {"py_limited_api": "cp311"}} if stable else {},
)
