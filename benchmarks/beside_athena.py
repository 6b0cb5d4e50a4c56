"""Our rate on one core over that of Athena++, timed in turns.

    python benchmarks/beside_athena.py PATH/TO/athena -i torus.in

The arguments are the command that runs your own Athena++; docs/performance.md gives its set-up.
"""

import re
import subprocess
import sys
from statistics import median

from koral import _core
from koral.cli.benchmark import GLOBAL, SHAPE, burst
from koral.problems import torus

ROUNDS = 5


def athena_rate(command: list[str]) -> float:
    """Zone-cycles per CPU-second, as it reports them."""
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    found = re.search(r"zone-cycles/cpu_second = (\S+)", printed)
    if not found:
        sys.exit(f"That command reported no rate:\n{printed}")
    return float(found[1])


def main() -> None:
    """Print the medians over the rounds."""
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    cases = {
        name: torus(shape=SHAPE, radiative=radiative, scheme=GLOBAL, threads=1)
        for name, radiative in (("radiative", True), ("non-radiative", False))
    }
    rounds = [
        {"Athena++": athena_rate(sys.argv[1:])}
        | {name: burst(case).zone_cycles_per_second for name, case in cases.items()}
        for _ in range(ROUNDS)
    ]
    print(f"instruction set: {_core.INSTRUCTION_SET}")
    for name in rounds[0]:
        ratio = median(rates[name] / rates["Athena++"] for rates in rounds)
        rate = median(rates[name] for rates in rounds)
        print(f"{name}: {rate:.3g} zone-cycles/s, ratio {ratio:.2f}")


if __name__ == "__main__":
    main()
