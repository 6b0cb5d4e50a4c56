"""Compile the core: each vector kernel once for every instruction set.

KORAL_BUILD_SETS=avx2,portable builds fewer sets; KORAL_OPENMP=0 builds without threads.
`python setup.py build_checked` makes the checked build, on which `make test-checked` runs.
"""

import multiprocessing
import os
import shutil
import sys
import sysconfig
import tempfile
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError, LinkError

CORE = Path("koral/_core")
PLAIN_MODULES = [CORE / f"{name}.pyx" for name in ("ghosts", "machine", "model", "plan", "seams")]
# The slowest to compile go first, so that no core idles at the end.
SLOWEST = ("fofc", "plasma", "recovery")
VECTOR_MODULES = sorted(
    set(CORE.rglob("*.pyx")) - set(PLAIN_MODULES),
    key=lambda path: (path.stem not in SLOWEST, path.stem),
)
SHARED = "koral._core.cython_support"  # Cython's own code, or each module would compile it again
INSTRUCTION_SETS = {
    "avx512": ["-mavx512f", "-mavx512dq", "-mavx512vl", "-mfma", "-mpopcnt"],
    "avx2": ["-mavx2", "-mfma", "-mpopcnt"],
    "portable": [],
}
# The other kinds of vector in `lanes/simd.h`, which are C++.
SINGLE_LANES, PAIRED_LANES = "-DKORAL_SINGLE_LANES", "-DKORAL_PAIRED_LANES"
PAIRED = ("force_free", "plasma", "recovery")  # they pass vectors to each other
IN_THE_SWEEP = ("dynamo", "faces", "viscosity")
VARIANTS = {  # with their flags
    "intensities": {"_single": ["-DKORAL_SINGLE"], "_double": []},
    **{name: {"_single": [SINGLE_LANES], "_double": []} for name in IN_THE_SWEEP},
}
# Never -ffast-math: the kernels rely on comparisons with NaN. Nor may the compiler fuse multiplies
# and adds, as it would differently in two copies of one formula: `fused` in simd.pxd says where.
FLAGS = [
    "-O2",
    "-g0",
    "-ftree-vectorize",
    "-fno-math-errno",
    "-fno-wrapv",
    "-ffp-contract=off",
    "--param=sra-max-scalarization-size-Ospeed=8192",  # or GCC copies large structs through memory
    "-w",
]
HOMEBREW_PREFIXES = ("/opt/homebrew", "/usr/local")  # on Apple's processors, and on Intel's
MACROS = [("CYTHON_INLINE", "inline __attribute__((always_inline))")]
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": False,
    "wraparound": False,
    "initializedcheck": False,
    "cdivision": True,
    "auto_pickle": False,
}

CHECKED_FOLDER = Path("build/checked")
# No `nonecheck`: with it, Cython writes invalid C for `prange(num_threads=model.threads)`.
CHECKED_DIRECTIVES = {
    "boundscheck": True,
    "initializedcheck": True,
    "show_performance_hints": False,  # which advise against the bounds checks
    "warn.unused": True,  # the C compiler cannot tell, as Cython hides such variables from it
}
SANITIZERS = ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
ONLY_FOR_C = ["-Wno-discarded-qualifiers"]  # Cython's temporaries drop `const`; it warns if we do
CHECKED_FLAGS = [
    "-O1",  # enough to find variables that may be unset
    "-g1",  # functions and lines, for the sanitizers' reports
    "-fno-omit-frame-pointer",
    "-Wall",
    "-Wextra",
    "-Werror",
    "-Wno-unused-function",  # Cython writes conversions of structs that it never calls
    *ONLY_FOR_C,
    "-DCYTHON_CLINE_IN_TRACEBACK=1",  # or it copies a line number that it has never set
    *("-include", str(CORE / "checked.h")),
]


def instruction_sets() -> list[str]:
    """The sets to build on this machine."""
    if wanted := os.environ.get("KORAL_BUILD_SETS"):
        names = [name.strip() for name in wanted.split(",")]
        if not set(names) <= set(INSTRUCTION_SETS):
            sys.exit(
                f"KORAL_BUILD_SETS cannot be {wanted}. Choose from: {','.join(INSTRUCTION_SETS)}"
            )
        return names
    is_x86 = sysconfig.get_platform().endswith("x86_64")  # of the target, which may not be this one
    return list(INSTRUCTION_SETS) if is_x86 else ["portable"]


def openmp_choices() -> list[tuple[list[str], list[str]]]:
    """Flags to compile and to link with, in the order to try them.

    Apple's clang refuses -fopenmp and has no runtime, but takes Homebrew's `libomp`.
    """
    choices = [(["-fopenmp"], ["-fopenmp"])]
    for prefix in filter(None, [os.environ.get("HOMEBREW_PREFIX"), *HOMEBREW_PREFIXES]):
        if (home := Path(prefix, "opt", "libomp")).is_dir():
            compiling = ["-Xpreprocessor", "-fopenmp", f"-I{home}/include"]
            choices.append((compiling, [f"-L{home}/lib", f"-Wl,-rpath,{home}/lib", "-lomp"]))
    return [] if os.environ.get("KORAL_OPENMP") == "0" else choices


def flags_for(module: Path, instruction_set: str) -> list[str]:
    """A register of AVX-512 is as wide as a row's padding allows, so it is not paired."""
    is_paired = module.stem in PAIRED and instruction_set != "avx512"
    return INSTRUCTION_SETS[instruction_set] + [PAIRED_LANES] * is_paired


def extension(package: str, module: Path, flags: list[str], suffix: str = "") -> Extension:
    """One .pyx file of the core, as a module of `package`."""
    return Extension(
        f"{package}.{module.stem}{suffix}",
        [str(module)],
        include_dirs=[str(CORE / "lanes")],
        define_macros=MACROS,
        extra_compile_args=FLAGS + flags,
        depends=[str(header) for header in (CORE / "lanes").glob("*.h")],
    )


class BuildCore(build_ext):
    """Translates and compiles in parallel, with OpenMP if the compiler has it."""

    directives = DIRECTIVES

    def build_extensions(self) -> None:
        """Run Cython, then the C compiler."""
        compiling, linking = next(filter(self.builds_with, openmp_choices()), ([], []))
        if not compiling:
            remedy = " Run `brew install libomp` and install again." * (sys.platform == "darwin")
            print(f"koral: building without OpenMP; runs will be serial.{remedy}", file=sys.stderr)
        for module in self.extensions:
            module.extra_compile_args = module.extra_compile_args + compiling
            module.extra_link_args = module.extra_link_args + linking
        self.translate()
        self.parallel = os.cpu_count()
        super().build_extensions()

    def translate(self) -> None:
        """Write the C files, apart for each set and precision, since those share their sources."""
        from Cython.Build import cythonize

        groups: dict[str, list[Extension]] = {}
        for module in self.extensions:
            package, _, name = module.name.rpartition(".")
            groups.setdefault(package + "_double" * name.endswith("_double"), []).append(module)
        for group, modules in groups.items():
            translated = cythonize(
                modules,
                build_dir=str(Path(self.build_temp, "cython", group)),
                compiler_directives=self.directives,
                shared_utility_qualified_name=SHARED,
                nthreads=os.cpu_count() if sys.platform == "linux" else 0,
            )
            for module, result in zip(modules, translated, strict=True):
                module.sources = result.sources
                # Cython would give one language to all modules of a source, and its C is C++ too.
                if {SINGLE_LANES, PAIRED_LANES} & set(module.extra_compile_args):
                    module.extra_compile_args = [
                        *(flag for flag in module.extra_compile_args if flag not in ONLY_FOR_C),
                        "-std=c++17",
                    ]
                    module.sources = [shutil.copy2(name, f"{name}pp") for name in result.sources]

    def builds_with(self, flags: tuple[list[str], list[str]]) -> bool:
        """Whether a small program that needs OpenMP does."""
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder, "probe.c")
            source.write_text("#include <omp.h>\nint main(void) { return !omp_get_max_threads(); }")
            try:
                objects = self.compiler.compile([str(source)], folder, extra_postargs=flags[0])
                self.compiler.link_executable(objects, "probe", folder, extra_postargs=flags[1])
            except (CompileError, LinkError):
                return False
        return True


class BuildChecked(BuildCore):
    """A copy of the package in `CHECKED_FOLDER`, with bounds checks, warnings and sanitizers.

    No installer calls this command, and its modules load only after the sanitizer's runtime.
    """

    directives = DIRECTIVES | CHECKED_DIRECTIVES

    def finalize_options(self) -> None:
        """Keep apart from the normal build, and replace its flags."""
        super().finalize_options()
        self.inplace = False
        self.build_lib, self.build_temp = str(CHECKED_FOLDER), str(CHECKED_FOLDER / "temp")
        for module in self.extensions:
            usual = [flag for flag in module.extra_compile_args if flag != "-w"]
            module.extra_compile_args = usual + CHECKED_FLAGS + SANITIZERS
            module.extra_link_args = SANITIZERS
            module.define_macros = []  # forced inlining would multiply the code to instrument

    def run(self) -> None:
        """Copy today's Python, and compile the modules that have changed."""
        from Cython.Compiler import Options

        Options.warning_errors = True
        multiprocessing.set_start_method("fork")  # or Cython's workers would lose that option
        package = CHECKED_FOLDER / "koral"
        for stale in list(package.rglob("*.py")):
            stale.unlink()
        others = shutil.ignore_patterns("*.so", "__pycache__")
        shutil.copytree("koral", package, ignore=others, dirs_exist_ok=True)
        super().run()


if __name__ == "__main__":
    setup(
        ext_modules=[
            extension(f"koral._core.{name}", module, flags_for(module, name) + flags, suffix)
            for module in VECTOR_MODULES
            for suffix, flags in VARIANTS.get(module.stem, {"": []}).items()
            for name in instruction_sets()
        ]
        + [extension("koral._core", module, []) for module in PLAIN_MODULES]
        + [Extension(SHARED, [], extra_compile_args=FLAGS)],
        cmdclass={"build_ext": BuildCore, "build_checked": BuildChecked},
    )
