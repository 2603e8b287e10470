"""What the benchmarks share."""

import platform
import statistics
import sys
import time
from pathlib import Path

from llvmlite import binding

from ouvol.runtime.settings import current_settings


def seconds(call):
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def interleaved_medians(*calls, repeats, is_warm=False):
    """Median seconds of each call. They take turns, so that a drift in speed hits them alike."""
    for call in () if is_warm else calls:
        call()
    times = [[seconds(call) for call in calls] for _ in range(repeats)]
    return [statistics.median(column) for column in zip(*times, strict=True)]


def vector_extension():
    """The widest that the processor offers to the compiler."""
    features = binding.get_host_cpu_features()
    names = {"avx512f": "AVX-512", "avx2": "AVX2", "avx": "AVX", "sse2": "SSE2", "neon": "NEON"}
    return next((name for key, name in names.items() if features.get(key)), "vectors unknown")


def print_machine():
    processor = platform.processor()
    if (info := Path("/proc/cpuinfo")).exists():
        names = [line for line in info.read_text().splitlines() if line.startswith("model name")]
        processor = names[0].partition(": ")[2] if names else processor
    threads, python = current_settings().threads, platform.python_version()
    print(f"{processor} ({vector_extension()}), {threads} threads, Python {python}")


def report(name, measured, *, at_least=None, at_most=None, unit="x"):
    met = measured >= at_least if at_most is None else measured <= at_most
    target = f">= {at_least:g}" if at_most is None else f"<= {at_most:g}"
    print(f"{name:<74} {measured:>10.4g}{unit}  (target {target}: {'met' if met else 'MISSED'})")


def run_parts(*parts):
    """Run the parts that the command line names, or all of them."""
    by_name = {part.__name__: part for part in parts}
    if unknown := set(sys.argv[1:]) - set(by_name):
        sys.exit(f"no part {unknown.pop()}; choose from {', '.join(by_name)}")
    print_machine()
    for name in sys.argv[1:] or by_name:
        by_name[name]()
