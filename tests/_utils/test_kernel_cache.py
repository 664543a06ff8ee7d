"""The cache never runs code from another version, and recovers from damage."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from sklearn_lsh._utils import jit

HELPER = """
from typing import NamedTuple
from sklearn_lsh._utils.jit import inline

class {name}(NamedTuple):
    size: float

@inline
def scale(box):
    return {factor} * box.size

make = {name}
"""
KERNEL = """
from sklearn_lsh._utils.jit import kernel
from sklearn_lsh.helper import make, scale

@kernel
def measure(box):
    return scale(box)

print(measure(make(1)), measure(make(0.5)), sum(measure.stats.cache_hits.values()))
"""
# Permissions do not bind the superuser, so writing is refused as the system would refuse it.
READ_ONLY = """
import os, sys

def refuse(event, arguments):
    writes = event == "os.mkdir" or (event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR))
    if writes and str(arguments[0]).startswith({folder!r}):
        raise PermissionError(arguments[0])

sys.addaudithook(refuse)
"""


@pytest.fixture
def package(tmp_path):
    """A package with the real cache, one kernel, and its helper in another file."""
    (utils := tmp_path / "sklearn_lsh" / "_utils").mkdir(parents=True)
    for name in ("__init__.py", "jit.py", "kernel_cache.py"):
        shutil.copy(Path(jit.__file__).with_name(name), utils)
    (utils.parent / "__init__.py").touch()
    (utils.parent / "main.py").write_text(KERNEL)
    (utils.parent / "helper.py").write_text(HELPER.format(name="Box", factor=2))
    return utils.parent


def run(package, prelude="", **variables):
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= {"XDG_CACHE_HOME": str(package.parent / "home"), **variables}
    command = [sys.executable, "-B", "-c", f"{prelude}\nimport sklearn_lsh.main"]
    return subprocess.check_output(command, cwd=package.parent, env=environment, text=True).strip()


def test_an_upgrade_runs_the_new_code_and_clears_out_the_old(package):
    assert run(package) == "2 1.0 0"
    (gone := package / "gone" / "__pycache__").mkdir(parents=True)
    (gone / "old.kernel-1.py311.nbi").write_bytes(b"numba's own index")
    old = set(package.rglob("*.nb?"))
    (package / "helper.py").write_text(HELPER.format(name="Crate", factor=3))
    assert run(package) == "3 1.5 0"
    assert len(old) == 3
    assert not old & set(package.rglob("*.nb?"))


def test_a_damaged_entry_is_compiled_again(package):
    run(package)
    first, _ = package.rglob("*.nbk")  # Signatures share no file, so two writers cannot clash.
    content = bytearray(first.read_bytes())
    content[len(content) // 3] ^= 1
    first.write_bytes(content)
    assert run(package) == "2 1.0 1"
    assert run(package) == "2 1.0 2"


def test_only_a_change_that_can_reach_a_kernel_compiles_it_again(package):
    middle = "from sklearn_lsh import (\n    helper,\n)\nmake, scale = helper.make, helper.scale"
    (package / "middle.py").write_text(middle)
    (package / "inner.py").write_text(KERNEL.replace("lsh.helper", "lsh.middle"))
    (package / "main.py").write_text("import sklearn_lsh.inner")
    assert run(package) == "2 1.0 0"
    (package / "unrelated.py").write_text("size = 1")
    assert run(package) == "2 1.0 2"
    (package / "helper.py").write_text(HELPER.format(name="Box", factor=3))
    assert run(package) == "3 1.5 0"


@pytest.mark.parametrize("place", ["sklearn_lsh", "chosen", "home"])
def test_a_warm_cache_is_used_where_it_is_read_only(package, place):
    if place == "home" and sys.platform != "linux":
        pytest.skip("XDG_CACHE_HOME moves the user's cache only on Linux.")
    variables = {"NUMBA_CACHE_DIR": str(package.parent / place)} if place == "chosen" else {}
    prelude = READ_ONLY.format(folder=str(package)) if place == "home" else ""
    assert run(package, prelude, **variables) == "2 1.0 0"
    assert len(list((package.parent / place).rglob("*.nbk"))) == 2
    assert run(package, READ_ONLY.format(folder=str(package.parent)), **variables) == "2 1.0 2"


@pytest.mark.parametrize(
    "prelude",
    [
        READ_ONLY.format(folder=""),
        "import numba, sys; sys.modules['numba.misc.appdirs'] = None",
        "import numba.core.compiler as compiler; del compiler.CompileResult._reduce",
    ],
    ids=["no folder", "no module", "no method"],
)
def test_kernels_run_where_nothing_can_be_cached(package, prelude):
    assert run(package, prelude) == "2 1.0 0"
    assert not list(package.parent.rglob("*.nbk"))
