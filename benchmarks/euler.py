"""The `euler` method against a plain NumPy loop, its memory, and its machine code."""

import os
import re
import subprocess
import sys
import tempfile

import numpy as np

import ouvol
from benchmarks import recipe
from benchmarks.timing import interleaved_medians, print_machine, report

EXPRESSIONS = {
    "a*abs(y) + b": lambda y: np.abs(y) + 0.2,
    "0.01 + b / (1 + exp(-2*y))": lambda y: 0.01 + 0.2 / (1 + np.exp(-2 * y)),
}


def price(sigma, paths, steps):
    method = {"kind": "euler", "paths": paths, "dt": 1 / steps, "seed": 1}
    return ouvol.price(recipe.request(sigma, 1, 0.1, method))


def compare(name, sigma, variance, paths, target):
    plain, ours = interleaved_medians(
        lambda: recipe.plain_numpy(variance, 1, 0.1, paths, 1000, seed=1),
        lambda: price(sigma, paths, 1000),
        repeats=5 if paths > 1000 else 51,
    )
    times = f"{1000 * plain:.1f} ms / {1000 * ours:.2f} ms"
    report(f"{name}, {paths:,} x 1,000: {times}", plain / ours, at_least=target)


def speed():
    for paths, target in ((100_000, 10), (1000, 4)):
        for name, (sigma, variance) in recipe.SIGMAS.items():
            compare(name, sigma, variance, paths, target)
        for text, variance in EXPRESSIONS.items():
            sigma = {"kind": "expression", "variance": text, "parameters": {"a": 1, "b": 0.2}}
            compare(text, sigma, variance, paths, target)


def memory(paths, steps):
    """Linux only. Clearing the peak first keeps an earlier one from hiding this one."""

    def megabytes(key):
        with open("/proc/self/status") as status:
            return int(re.search(rf"{key}:\s+(\d+)", status.read())[1]) / 1024

    with open("/proc/self/clear_refs", "w") as peak:
        peak.write("5")
    idle = megabytes("VmRSS")
    price(recipe.SIGMAS["abs_affine"][0], paths, steps)
    above = megabytes("VmHWM") - idle
    report(f"peak memory above idle, {paths:,} x {steps:,}", above, at_most=100, unit=" MB")


def machine_code():
    from ouvol.formula import machine
    from ouvol.methods import conditional
    from ouvol.methods.euler import kernel
    from ouvol.numerics import normals

    price(recipe.SIGMAS["exp_shifted"][0], 32, 16)
    for function in (normals.fill_normals, machine.run, kernel._advance, conditional._value):
        code = function.inspect_asm(function.signatures[0])
        arithmetic = re.findall(r"\bv?(?:add|sub|mul|div|sqrt|fn?m\w+)([ps])d\s+(.*)", code)
        packed = [operands for kind, operands in arithmetic if kind == "p"]
        widest = next((r for r in ("zmm", "ymm", "xmm") if r in "".join(packed)), "none")
        scalar = len(arithmetic) - len(packed)
        print(
            f"{function.__name__}: {len(packed)} x86 vector operations ({widest}), {scalar} scalar"
        )


if __name__ == "__main__":
    if sys.argv[1:] == ["machine-code"]:
        machine_code()
        sys.exit()
    print_machine()
    price(recipe.SIGMAS["abs_affine"][0], 32, 16)
    memory(1000, 1_000_000)
    memory(10_000_000, 100)
    speed()
    # numba shows the machine code only of what it has just compiled.
    with tempfile.TemporaryDirectory() as empty:
        command = [sys.executable, "-m", "benchmarks.euler", "machine-code"]
        subprocess.run(command, env={**os.environ, "NUMBA_CACHE_DIR": empty}, check=True)
