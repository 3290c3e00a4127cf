"""The CPU time of a search of a million events, beside Stingray's two searches on the same grids.

python -m tests.benchmarks.period [PYTHON_WITH_STINGRAY]
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy import fft  # noqa: F401 (neither side's imports are timed)

import xpolfit as xp
from tests.pulsars import T0, blank, drawn_times, occulted, sine, with_times

SPAN = 1e5
# The pulse's frequency, the half width of the band in Hz, that of the derivative in Hz/s, and the harmonics.
CASES = [(0.8078, 0.1, 1e-8, 1), (29.6, 0.1, 1e-8, 1), (29.6, 2.5e-4, 4e-10, 2)]


def main(python):
    gti = occulted(SPAN)
    print("| Band, Hz | Statistic | Trials | xpolfit, s | Stingray, s | Frequencies differ by, Hz |")
    for frequency, width, fdot, harmonics in CASES:
        times = drawn_times(np.random.default_rng(1), gti, 1e6, sine(frequency, 0.02), 1.02)
        data = with_times(blank(), times, gti)
        band = (frequency - width, frequency + width)
        start = time.process_time()
        found = xp.search_period(data, band, (-fdot, fdot), harmonics=harmonics)
        seconds = time.process_time() - start
        scan = found._scan
        grid = {"low": band[0], "high": band[1], "fdot": fdot, "harmonics": harmonics}
        grid |= {"frequencies": scan.frequencies.count, "fdots": scan.fdots.count, "span": scan.arrivals.span}
        with tempfile.TemporaryDirectory() as folder:
            np.save(Path(folder, "times.npy"), times + T0 - found.ephemeris.epoch)
            script = Path(__file__).with_name("stingray_side.py")
            command = [python, "-I", script, Path(folder, "times.npy"), json.dumps(grid)]
            printed = subprocess.run(command, check=True, capture_output=True, text=True, cwd=folder).stdout
        theirs = json.loads(printed.splitlines()[-1])
        print(
            f"| {band[0]:g}–{band[1]:g} | {found.statistic_name} | {found.trials:,} | {seconds:.2f} | "
            f"{theirs['seconds']:.2f} | {abs(theirs['frequency'] - found.frequency):.0e} |",
            flush=True,
        )


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else sys.executable)
