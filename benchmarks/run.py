"""Run the benchmarks, each in a process of its own. Use an otherwise idle machine."""

import argparse
import subprocess
import sys
from pathlib import Path

NAMES = ["work", "speed", "survey", "transient", "scale", "waiting", "robustness", "ablation"]
NAMES += ["priors", "intervals", "mcmc", "eit", "leaks", "reading_errors", "well_fields"]
NAMES += ["forecast_coverage"]

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"some of {', '.join(NAMES)}; the default is all")
    names = parser.parse_args().names or NAMES
    if unknown := set(names) - set(NAMES):
        parser.error(f"there is no benchmark {unknown.pop()}; choose from {', '.join(NAMES)}")
    statuses = []
    for name in names:
        print(f"\n== {name}", flush=True)
        statuses.append(subprocess.call([sys.executable, Path(__file__).with_name(f"{name}.py")]))
    sys.exit(any(statuses))
