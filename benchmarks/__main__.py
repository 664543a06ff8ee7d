"""Run benchmarks, each in a fresh process on one thread, and print each result by its target."""

import argparse
import ast
import importlib
import os
import platform
import subprocess
import sys
import time
from importlib.metadata import version
from pathlib import Path

from benchmarks import headline
from benchmarks.datasets import FOLDER_VARIABLE
from benchmarks.harness import CPU_TIME_VARIABLE
from benchmarks.report import Report, load, plain_table

HERE = Path(__file__).resolve().parent
_THREAD_POOLS = ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA", "NUMEXPR", "RAYON")
#: These pin OpenBLAS to an older, slower kernel, which would handicap whoever calls it.
_BLAS_OVERRIDES = ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE")


def discover(folder: Path = HERE) -> dict[str, str]:
    """Give the name and title of each module that has a function ``run``, importing none."""
    found = {}
    for path in sorted(folder.glob("[!_]*.py")):
        tree = ast.parse(path.read_text("utf-8"))
        if any(isinstance(node, ast.FunctionDef) and node.name == "run" for node in tree.body):
            found[path.stem] = (ast.get_docstring(tree) or path.stem).splitlines()[0].rstrip(".")
    return found


def child_environment() -> dict[str, str]:
    environment = {name: value for name, value in os.environ.items() if name not in _BLAS_OVERRIDES}
    environment |= {f"{pool}_NUM_THREADS": "1" for pool in _THREAD_POOLS}
    environment |= {"VECLIB_MAXIMUM_THREADS": "1", "MPLBACKEND": "Agg"}
    return environment


def describe_machine(cpu_time: bool) -> str:
    from threadpoolctl import threadpool_info

    processor = platform.processor() or platform.machine()
    if (info := Path("/proc/cpuinfo")).exists():
        models = [line for line in info.read_text().splitlines() if line.startswith("model name")]
        processor = models[0].partition(": ")[2] if models else processor
        flags = info.read_text()
        units = "AVX-512" if " avx512f" in flags else "AVX2 alone" if " avx2" in flags else ""
        processor += units and f" with {units}"
    packages = ", ".join(f"{p} {version(p)}" for p in ("numpy", "scipy", "scikit-learn", "numba"))
    kernels = {pool.get("architecture") for pool in threadpool_info()} - {None}
    blas = f", with the {' and '.join(sorted(kernels))} kernels of BLAS" if kernels else ""
    return (
        f"Measured in {'processor' if cpu_time else 'wall-clock'} time on {processor}, "
        f"{os.cpu_count()} logical cores, {platform.system()}. "
        f"Python {platform.python_version()}, {packages}{blas}."
    )


def run_here(name: str, title: str, options: argparse.Namespace) -> None:
    report = Report(name, title, options.out, options.quick, describe_machine(options.cpu_time))
    importlib.import_module(f"benchmarks.{name}").run(report)
    report.write()


def run_apart(name: str, options: argparse.Namespace) -> bool:
    command = [sys.executable, "-m", "benchmarks", "--here", "--out", str(options.out), name]
    command += ["--quick"] * options.quick + ["--cpu-time"] * options.cpu_time
    return subprocess.run(command, env=child_environment(), cwd=HERE.parent).returncode == 0


def parse_arguments(titles: dict[str, str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description=__doc__,
        epilog="benchmarks:\n" + plain_table([[f"  {n}", t] for n, t in titles.items()]),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("names", nargs="*", metavar="NAME", help="the benchmarks to run (default: all)")
    data = os.environ.get(FOLDER_VARIABLE, "data")
    add("--data", type=Path, default=data, metavar="FOLDER", help="the data sets (default: data)")
    where = "results (default: doc/benchmarks, or with --quick build/benchmarks)"
    add("--out", type=Path, metavar="FOLDER", help=where)
    add("--quick", action="store_true", help="use small sizes, to see that the benchmarks work")
    add("--cpu-time", action="store_true", help="count processor time, on a busy machine")
    add("--here", action="store_true", help="stay in this process and its threads, to profile")
    options = parser.parse_args()
    if unknown := [name for name in options.names if name not in titles]:
        parser.error(f"no benchmark is named {', '.join(unknown)}; choose from {', '.join(titles)}")
    usual = headline.ROOT / "build" / "benchmarks" if options.quick else headline.RESULTS
    options.out = (options.out or usual).resolve()
    return options


def main() -> int:
    titles = discover()
    options = parse_arguments(titles)
    options.out.mkdir(parents=True, exist_ok=True)
    os.environ[FOLDER_VARIABLE] = str(options.data.resolve())
    os.environ[CPU_TIME_VARIABLE] = "1" if options.cpu_time else ""
    if options.here:
        for name in options.names or titles:
            run_here(name, titles[name], options)
        headline.publish(options.out)
        return 0
    summary, failed = [["Benchmark", "Measure", "Result", "Target", "Verdict", "From"]], []
    for name in options.names or titles:
        print(f"\n== {name}: {titles[name]}", flush=True)
        start = time.perf_counter()
        if run_apart(name, options):
            summary += [[name, *check] for check in load(options.out)[name]["checks"]]
        else:
            failed.append(name)
        print(f"({time.perf_counter() - start:.0f} s)")
    print(f"\n{plain_table(summary)}")
    if failed:
        print(f"\nThese stopped with an error: {', '.join(failed)}", file=sys.stderr)
    headline.publish(options.out)
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
