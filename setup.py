"""Build the compiled core, with its kernels compiled once for each CPU target.

``BAYESNET_BUILD`` takes a comma-separated list of development options:

``strict``    treat warnings as errors
``sanitize``  build with AddressSanitizer and UBSan
``emulate``   lower the AVX-512 kernels to AVX2 instructions, to test them on any x86 machine

The kernels need the vector extensions of GCC or Clang, so on Windows the compiler is the Clang in
the ``ziglang`` package. That also builds for another platform: ``BAYESNET_TARGET`` names it, as in
``aarch64-linux-gnu.2.17``, and ``BAYESNET_TARGET_PYTHON`` is the folder of a Python for it.
"""

import os
import subprocess
import sys
import sysconfig
from concurrent.futures import ThreadPoolExecutor
from glob import glob
from pathlib import Path

import pybind11
from pybind11.setup_helpers import Pybind11Extension, build_ext
from setuptools import setup

OPTIONS = os.environ.get("BAYESNET_BUILD", "").split(",")
TARGET = os.environ.get("BAYESNET_TARGET", "x86_64-windows-gnu" * (sys.platform == "win32"))
KERNELS = "bayesnet/csrc/kernels/kernels.cpp"
AVX2 = ["-mavx2", "-mfma"]
AVX512 = [*AVX2, "-mavx512f", "-mavx512dq", "-mavx512vl"]

flags = ["-O3", "-fno-math-errno", "-fopenmp-simd", "-ffp-contract=fast", "-pthread"]
link_flags = ["-pthread"]
if "strict" in OPTIONS:
    # Clang also warns of each loop that it chose not to vectorize.
    flags += ["-Wall", "-Wextra", "-Werror", "-Wno-pass-failed"]
if "sanitize" in OPTIONS:
    link_flags += ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
    flags += [*link_flags, "-O1", "-g1", "-fno-wrapv"]
if "emulate" in OPTIONS:
    flags += ["-DBAYESNET_EMULATED", "-Wno-psabi"]

# name: (vector width in bytes, instruction sets)
targets = {"baseline": (16, [])}
# On macOS, ARCHFLAGS says what is built. A build for both kinds of processor gets the baseline.
machine = TARGET or os.environ.get("ARCHFLAGS") or sysconfig.get_platform()
if "x86_64" in machine and "arm64" not in machine:
    flags += ["-DBAYESNET_X86_TARGETS"]
    targets["avx2"] = (32, AVX2)
    targets["avx512"] = (64, AVX2 if "emulate" in OPTIONS else AVX512)


def kernel_flags(name):
    width, instructions = targets[name]
    return [f"-DBAYESNET_KERNELS=kernels_{name}", f"-DBAYESNET_VECTOR_BYTES={width}", *instructions]


def zig(*arguments):
    command = [sys.executable, "-m", "ziglang", "c++", "-target", TARGET, *map(str, arguments)]
    subprocess.run(command, check=True)


class BuildCore(build_ext):
    def get_ext_filename(self, name):
        if not TARGET:
            return super().get_ext_filename(name)
        return os.path.join(*name.split(".")) + (".pyd" if "windows" in TARGET else ".so")

    def build_extensions(self):
        (self.build_with_zig if TARGET else self.build_with_own_compiler)(*self.extensions)

    def build_with_own_compiler(self, extension):
        def compile_kernels(name):
            return self.compiler.compile(
                [KERNELS],
                output_dir=os.path.join(self.build_temp, name),
                extra_postargs=extension.extra_compile_args + kernel_flags(name),
            )[0]

        with ThreadPoolExecutor() as pool:
            extension.extra_objects = list(pool.map(compile_kernels, targets))
        self.build_extension(extension)

    def build_with_zig(self, extension):
        python = Path(os.environ.get("BAYESNET_TARGET_PYTHON", sys.base_prefix))
        headers = next(python.glob("include/**/Python.h")).parent
        libraries = list(python.glob("libs/python3[0-9][0-9].lib")) if "windows" in TARGET else []
        common = ["-std=c++17", "-fPIC", "-fvisibility=hidden", "-DNDEBUG", "-g0", *flags]
        includes = [f"-I{headers}", f"-I{pybind11.get_include()}"]
        jobs = {Path(source).stem: [source, *includes] for source in extension.sources}
        jobs |= {name: [KERNELS, *kernel_flags(name)] for name in targets}
        objects = [Path(self.build_temp, f"{name}.o") for name in jobs]
        result = Path(self.get_ext_fullpath(extension.name))
        for path in (objects[0], result):
            path.parent.mkdir(parents=True, exist_ok=True)
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            list(
                pool.map(lambda job, to: zig(*common, "-c", *job, "-o", to), jobs.values(), objects)
            )
        # The linker leaves an import library beside its result, which no wheel should hold.
        linked = objects[0].with_name(result.name)
        zig("-shared", "-O2", "-s", *objects, *libraries, "-o", linked)
        linked.replace(result)


core = Pybind11Extension(
    "bayesnet._core",
    sorted(glob("bayesnet/csrc/bindings/*.cpp")),
    depends=[KERNELS, *sorted(glob("bayesnet/csrc/**/*.hpp", recursive=True))],
    cxx_std=17,
    # These are copies, as on Windows it adds flags for Microsoft's compiler, which zig refuses.
    extra_compile_args=list(flags),
    extra_link_args=list(link_flags),
)
setup(ext_modules=[core], cmdclass={"build_ext": BuildCore})
