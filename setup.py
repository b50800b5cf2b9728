"""Builds the C++ kernels, each once per instruction set; see docs/architecture.md."""

import hashlib
import os
import platform
import re
import sys
import sysconfig
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pybind11
from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

MSVC = sys.platform == "win32"
X86 = not MSVC and platform.machine().lower() in {"x86_64", "amd64"}
X86 = X86 and "arm64" not in os.environ.get("ARCHFLAGS", "")
SANITIZE = bool(os.environ.get("GRIDLANE_SANITIZE"))
SANITIZERS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"] if SANITIZE else []

# In link order. The linker keeps the first copy of an inline function, which must be the one that
# the oldest processor can run.
INSTRUCTION_SETS = {"baseline": []}
if X86:
    INSTRUCTION_SETS["avx2"] = ["-mavx2", "-mfma"]
    INSTRUCTION_SETS["avx512"] = ["-mavx512f", "-mavx512dq", "-mavx512vl", "-mfma"]


def compiler_flags(source: Path, isa: str) -> list[str]:
    kernel = source.name.endswith(".simd.cpp")
    flags = [f"-DGRIDLANE_ISA={isa}"] if kernel else []
    if MSVC:
        return [*flags, "/std:c++17", "/O2", "/EHsc", "/bigobj", "/utf-8"]
    flags += ["-std=c++17", "-Wall", "-Wextra", "-Wno-psabi", "-fvisibility=hidden", "-pthread"]
    flags += ["-fno-math-errno", "-ffp-contract=fast", "-fno-wrapv", *INSTRUCTION_SETS[isa]]
    if X86:
        flags.append("-DGRIDLANE_X86")
    if os.environ.get("GRIDLANE_WERROR"):
        flags.append("-Werror")
    binding = source.parent.name == "bindings"
    if SANITIZE:
        # Checking pybind11's templates for undefined behaviour would add minutes to the build.
        checks = ["-fsanitize=address", "-O0"] if binding else [*SANITIZERS, "-O1", "-g1"]
        return [*flags, "-g0", *checks, "-UNDEBUG"]
    return [*flags, "-O1" if binding else "-O3", "-g0", "-DNDEBUG"]


def with_headers(source: Path, found: set[Path]) -> set[Path]:
    """The source and every header of ours that it includes, however indirectly."""
    found.add(source)
    for name in re.findall(r'^#include "(.+)"', source.read_text("utf-8"), re.MULTILINE):
        for header in (source.parent / name, Path("cpp", name)):
            if header.exists() and header.resolve() not in found:
                with_headers(header.resolve(), found)
    return found


class BuildKernels(build_ext):
    """Compiles in parallel, and only the objects whose sources or flags changed."""

    def build_extension(self, ext: Extension) -> None:
        if ext.name == "gridlane._core":
            sources = sorted(Path("cpp").rglob("*.cpp"))
            units = [
                (source, isa)
                for isa in INSTRUCTION_SETS
                for source in sources
                if isa == "baseline" or source.name.endswith(".simd.cpp")
            ]
            if MSVC and not self.compiler.initialized:
                self.compiler.initialize()  # not safe to race for
            with ThreadPoolExecutor(os.cpu_count()) as pool:
                objects = list(pool.map(lambda unit: self.compile_unit(*unit), units))
            ext.extra_objects = ext.depends = objects
        super().build_extension(ext)

    def compile_unit(self, source: Path, isa: str) -> str:
        flags = compiler_flags(source, isa)
        # Not under build_temp, which pip replaces on every install.
        folder = Path("build", "sanitized" if SANITIZE else "objects", isa)
        [target] = self.compiler.object_filenames([str(source)], output_dir=str(folder))
        tools = [os.environ.get(name) for name in ("CC", "CXX", "CFLAGS", "CXXFLAGS")]
        python = sysconfig.get_config_var("EXT_SUFFIX")
        digest = hashlib.sha256(repr([flags, tools, python, pybind11.__version__]).encode())
        for file in sorted(with_headers(source, set())):
            digest.update(file.read_bytes())
        stamp = Path(f"{target}.stamp")
        if not (Path(target).exists() and stamp.exists() and stamp.read_bytes() == digest.digest()):
            self.compiler.compile(
                [str(source)],
                output_dir=str(folder),
                include_dirs=["cpp", pybind11.get_include()],
                extra_postargs=flags,
            )
            stamp.write_bytes(digest.digest())
        return target


bridge = Extension(
    "gridlane._scipy_bridge",
    ["src/gridlane/_scipy_bridge.pyx"],
    include_dirs=["cpp"],
    depends=["cpp/core/scipy.hpp"],
    language="c++",
    extra_compile_args=["/std:c++17"] if MSVC else ["-std=c++17", "-O1", "-g0"],
)
core = Extension(
    "gridlane._core", [], language="c++", extra_link_args=[] if MSVC else ["-pthread", *SANITIZERS]
)
setup(
    ext_modules=[*cythonize([bridge], build_dir="build/cython", quiet=True), core],
    cmdclass={"build_ext": BuildKernels},
)
