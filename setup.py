"""Build the compiled core, with its kernels compiled once for each CPU target.

``BAYESNET_BUILD`` takes a comma-separated list of development options:

``strict``    treat warnings as errors
``sanitize``  build with AddressSanitizer and UBSan
``emulate``   lower the AVX-512 kernels to AVX2 instructions, to test them on any x86 machine
"""

import os
import sysconfig
from concurrent.futures import ThreadPoolExecutor
from glob import glob

from pybind11.setup_helpers import Pybind11Extension, build_ext
from setuptools import setup

OPTIONS = os.environ.get("BAYESNET_BUILD", "").split(",")
KERNELS = "bayesnet/csrc/kernels/kernels.cpp"
AVX2 = ["-mavx2", "-mfma"]
AVX512 = [*AVX2, "-mavx512f", "-mavx512dq", "-mavx512vl"]

flags = ["-O3", "-fno-math-errno", "-fopenmp-simd", "-ffp-contract=fast", "-pthread"]
link_flags = ["-pthread"]
if "strict" in OPTIONS:
    flags += ["-Wall", "-Wextra", "-Werror"]
if "sanitize" in OPTIONS:
    link_flags += ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
    flags += [*link_flags, "-O1", "-g1", "-fno-wrapv"]
if "emulate" in OPTIONS:
    flags += ["-DBAYESNET_EMULATED", "-Wno-psabi"]

# name: (vector width in bytes, instruction sets)
targets = {"baseline": (16, [])}
if sysconfig.get_platform().endswith("x86_64"):
    flags += ["-DBAYESNET_X86_TARGETS"]
    targets["avx2"] = (32, AVX2)
    targets["avx512"] = (64, AVX2 if "emulate" in OPTIONS else AVX512)


class BuildCore(build_ext):
    def build_extension(self, extension):
        def compile_kernels(name):
            width, instructions = targets[name]
            return self.compiler.compile(
                [KERNELS],
                output_dir=os.path.join(self.build_temp, name),
                macros=[("BAYESNET_KERNELS", f"kernels_{name}"), ("BAYESNET_VECTOR_BYTES", width)],
                extra_postargs=extension.extra_compile_args + instructions,
            )[0]

        with ThreadPoolExecutor() as pool:
            extension.extra_objects = list(pool.map(compile_kernels, targets))
        super().build_extension(extension)


core = Pybind11Extension(
    "bayesnet._core",
    sorted(glob("bayesnet/csrc/bindings/*.cpp")),
    depends=[KERNELS, *sorted(glob("bayesnet/csrc/**/*.hpp", recursive=True))],
    cxx_std=17,
    extra_compile_args=flags,
    extra_link_args=link_flags,
)
setup(ext_modules=[core], cmdclass={"build_ext": BuildCore})
