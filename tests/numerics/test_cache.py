"""A tiny kernel in a copy of the package, run in fresh processes."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT

pytestmark = pytest.mark.slow

TINY = """
from ouvol.numerics.jit import kernel
from ouvol.middle import (
    SIZE,  # from a file that this one does not name
)

@kernel
def size():
    return SIZE
"""


@pytest.fixture
def package(tmp_path):
    package = tmp_path / "ouvol"
    shutil.copytree(ROOT / "service/ouvol/numerics", package / "numerics")
    (package / "__init__.py").touch()
    (package / "middle.py").write_text("from .numerics import quadrature\nSIZE = quadrature.ORDER")
    (package / "tiny.py").write_text(TINY)
    return package


def run(package, first="pass"):
    """The kernel's answer, whether it came from the cache, and whether there was a warning."""
    code = f"from ouvol.tiny import size; {first}; print(size(), len(size.stats.cache_hits))"
    environment = {**os.environ, "PYTHONPATH": str(package.parent), "NUMBA_CACHE_DIR": "kernels"}
    command = [sys.executable, "-B", "-c", code]
    done = subprocess.run(command, cwd=package.parent, env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    assert b"Traceback" not in done.stderr
    answer, hits = map(int, done.stdout.split())
    return answer, bool(hits), b"NUMBA_CACHE_DIR" in done.stderr


def test_only_a_change_to_an_imported_file_compiles_again(package):
    order, *_ = run(package)
    (package / "unrelated.py").touch()
    assert run(package) == (order, True, False)
    source = package / "numerics/quadrature.py"
    source.write_text(source.read_text().replace(f"ORDER = {order}", f"ORDER = {order + 1}"))
    assert run(package) == (order + 1, False, False)


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_a_damaged_file_is_replaced(package, pattern):
    order, *_ = run(package)
    [file] = package.parent.rglob(pattern)
    file.write_bytes(file.read_bytes()[:40])
    assert run(package) == (order, False, False)
    assert run(package) == (order, True, False)


def test_damaged_machine_code_is_not_run(package):
    order, *_ = run(package)
    [file] = package.parent.rglob("*.nbc")
    content = bytearray(file.read_bytes())
    content[200:1200] = bytes(1000)  # the pickle around it stays whole
    file.write_bytes(content)
    assert run(package) == (order, False, False)
    assert run(package) == (order, True, False)


def test_a_folder_that_cannot_be_made_gets_a_warning(package):
    (package.parent / "kernels").touch()
    assert run(package)[1:] == (False, True)


def test_a_full_disk_gets_a_warning(package):
    no_room = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500))"
    assert run(package, no_room)[1:] == (False, True)
    assert run(package)[1:] == (False, False)


def test_a_folder_deleted_while_running_is_made_again(package):
    order, *_ = run(package, "import shutil; shutil.rmtree('kernels')")
    assert run(package) == (order, True, False)
