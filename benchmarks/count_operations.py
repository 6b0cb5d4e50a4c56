"""Counts each kernel's vector arithmetic per zone-cycle, by running the AVX2 build under callgrind.

    python benchmarks/count_operations.py

Needs valgrind and objdump. An operation is one instruction, on four doubles or eight floats, and
a fused multiply-add is one, as it is for the processor.
"""

import collections
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

SHAPE, STEPS = (40, 200), 2
ARITHMETIC = re.compile(r"v(fn?m(add|sub)\d+|add|sub|mul|div|sqrt|min|max|cmp\w*)p[sd]")
RUN = f"""
import os, subprocess, koral
from koral.cli.benchmark import GLOBAL
sim = koral.problems.torus(shape={SHAPE}, scheme=GLOBAL, threads=1)
sim.run(steps=10, progress=False)
subprocess.run(["callgrind_control", "--instr=on", str(os.getpid())], capture_output=True)
sim.run(steps={STEPS}, progress=False)
"""


def executions(profile: str) -> dict[str, collections.Counter[int]]:
    """For each compiled kernel, how often the instruction at each address ran."""
    counts: dict[str, collections.Counter[int]] = collections.defaultdict(collections.Counter)
    library, is_call_total = "", False
    for line in profile.splitlines():
        if line.startswith("ob="):
            library = line[3:]
        elif line.startswith("0x") and not is_call_total and "avx2" in library:
            address, *_, count = line.split()
            counts[library][int(address, 16)] += int(count)
        is_call_total = line.startswith("calls=")
    return counts


def main() -> None:
    """Print operations and instructions for each kernel."""
    with tempfile.TemporaryDirectory() as folder:
        profile = Path(folder, "profile")
        options = ["--instr-atstart=no", "--dump-instr=yes", "--compress-pos=no"]
        options += ["--compress-strings=no", f"--callgrind-out-file={profile}"]
        subprocess.run(
            ["valgrind", "-q", "--tool=callgrind", *options, sys.executable, "-c", RUN],
            env=os.environ | {"KORAL_INSTRUCTION_SET": "avx2"},
            check=True,
        )
        counts = executions(profile.read_text())
    per_zone_cycle = 1 / (SHAPE[0] * SHAPE[1] * STEPS)
    for library, times in counts.items():
        listing = subprocess.check_output(
            ["objdump", "-d", "--no-show-raw-insn", library], text=True
        )
        operations = sum(
            times[int(address, 16)]
            for address, name in re.findall(r"(?m)^ *([0-9a-f]+):\s+(\w+)", listing)
            if ARITHMETIC.fullmatch(name)
        )
        print(
            f"{Path(library).name.partition('.')[0]}: {operations * per_zone_cycle:.0f} operations "
            f"among {times.total() * per_zone_cycle:.0f} instructions"
        )


if __name__ == "__main__":
    main()
