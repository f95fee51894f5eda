"""The command `qcore`."""

import argparse
import re
import signal
import sys
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

from qcore._support import checks, cluster
from qcore._support.paths import NOTEBOOKS, PROFILES
from qcore._support.version import __version__
from qcore.study._compute.parameters import RUN_OPTIONS

_RESUME = "Finished stages are cached, so the same command resumes."


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    try:
        if not all(map(find_spec, ("papermill", "ipykernel", "pandas", "qiskit"))):
            raise ValueError("The notebooks need the extra `study`: pip install '.[study]'")
        if options.command == "reproduce":
            return 0 if _reproduce(options) else 1
        if options.command == "compile":
            from qcore.study._batch.precompile import compile_kernels

            compile_kernels()
            return 0
        if options.command == "homework":
            from qcore.study._batch.homework import write_homework

            print(write_homework(options.notebook, options.out))
            return 0
        from qcore.study._batch.compare import compare

        return 0 if compare(options.old, options.new) else 1
    except ValueError as error:
        print(f"qcore: {error}", file=sys.stderr)
        return 2
    except (OSError, RuntimeError) as error:
        print(f"qcore: {error}\n{_RESUME}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print(f"qcore: interrupted. {_RESUME}", file=sys.stderr)
        return 130


def _reproduce(options: argparse.Namespace) -> bool:
    from qcore.study._batch import runner

    signal.signal(signal.SIGTERM, signal.default_int_handler)  # a batch system's stop is tidied up as Ctrl-C is
    texts = {name: str(value) for name, value in vars(options).items() if name in RUN_OPTIONS and value is not None}
    texts.update(options.parameters)
    notebooks = runner.find_notebooks(options.notebooks)
    profile = checks.one_of("profile", texts.pop("profile", "full"), PROFILES)
    is_changed = not texts.keys() <= RUN_OPTIONS or any(path.parent != NOTEBOOKS for path in notebooks)
    out = Path(texts.pop("out", "") or runner.default_out(profile, is_changed)).expanduser().resolve()
    planned = runner.plan(notebooks, {**texts, "profile": profile, "out": str(out)})
    if "scheduler" in texts:
        cluster.connect(texts["scheduler"]).close()
    return runner.execute(planned, out)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="qcore", description="Binary quantum optimal control.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("compile", help="compile all that the lessons need now, so that none waits later")
    command = commands.add_parser("homework", help="copy a lesson without its solutions, to run in any folder")
    command.add_argument("notebook", metavar="NOTEBOOK", help="such as walkthrough or my/own.ipynb")
    command.add_argument("--out", type=Path, default=".", metavar="PATH", help="a folder or an .ipynb file")
    command = commands.add_parser("compare", help="say whether the run in one output folder reproduces another")
    for name in ("old", "new"):
        command.add_argument(name, type=Path, metavar=name.upper())
    command = commands.add_parser("reproduce", help="execute the notebooks, and write their figures and tables")
    # Before Python 3.13, argparse takes a value like -1e-5 for an option.
    command._negative_number_matcher = re.compile(r"-\.?\d")
    add = command.add_argument
    add("notebooks", nargs="*", metavar="NOTEBOOK", help="such as controls or my/own.ipynb (default: all numbered)")
    add("--profile", choices=PROFILES, help="full (the default), or quick: the same code on fewer instances")
    add("--out", metavar="DIR", help="default: the checkout for an unchanged full run, else a folder in runs/")
    add("--jobs", type=int, metavar="N", help="worker processes (default: all cores)")
    add("--scheduler", metavar="ADDRESS", help="run the sweeps on this Dask scheduler's workers")
    add(
        "-p", dest="parameters", nargs=2, action="append", default=[], metavar=("NAME", "VALUE"), help="set a parameter"
    )
    return parser
