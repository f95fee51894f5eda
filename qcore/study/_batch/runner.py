"""Execute the notebooks with papermill, after checking everything that can be checked first."""

import ast
import io
import logging
import os
import re
import shutil
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from zipfile import ZipFile

import nbformat
import papermill
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpec
from nbclient.exceptions import DeadKernelError

from qcore._support import checks
from qcore._support.paths import IN_CHECKOUT, NOTEBOOKS, ROOT, workspace
from qcore.instances import select
from qcore.interop.files import write_atomically
from qcore.study import relaxed
from qcore.study._batch.compare import compare
from qcore.study._batch.precompile import compile_kernels
from qcore.study._compute import cache, outputs, parameters
from qcore.study._pages import report

# The path options keep a stray qcore folder in the working folder from being imported.
_KERNEL = [sys.executable, "-P", "-m", "ipykernel_launcher", "-f", "{connection_file}"]
_KERNEL += ["--InteractiveShellApp.ignore_cwd=True", "--log-level=ERROR"]


def find_notebooks(names: Sequence[str]) -> list[Path]:
    """Notebooks by their paths, or ours by name, with or without number and suffix. By default, all with a number."""
    available = sorted(NOTEBOOKS.glob("*.ipynb"))
    if not names:
        return [path for path in available if path.name[0].isdigit()]
    by_name = {alias: path for path in available for alias in (path.stem, re.sub(r"^\d\d[a-z]?_", "", path.stem))}
    found = set()
    for name in names:
        path = Path(name).expanduser().resolve()
        if not (path.suffix == ".ipynb" and path.is_file()):
            if name.removesuffix(".ipynb") not in by_name:
                ours = ", ".join(path.stem for path in available)
                raise ValueError(f"Unknown notebook {name!r}. Give the path of an .ipynb file, or one of {ours}.")
            path = by_name[path.stem]
        found.add(path)
    return sorted(found)


def plan(notebooks: Sequence[Path], texts: Mapping[str, str]) -> dict[Path, dict[str, Any]]:
    """For each notebook, those of the given parameters that it has, typed and checked."""
    known = {notebook: parameters.declared(notebook) for notebook in notebooks}
    parameters.require_known(texts, parameters.RUN_OPTIONS.union(*known.values()))
    planned = {}
    for notebook, declared in known.items():
        values = {
            name: parameters.parse(name, texts[name], ast.unparse(line.annotation))
            for name, line in declared.items()
            if name in texts
        }
        if values.get("instances") is not None:
            select(values["instances"])
        if values.get("relaxed_from") is not None:
            relaxed.require_folder(values["relaxed_from"])
        if values.get("jobs") is not None:
            checks.whole("jobs", values["jobs"], 1)
        planned[notebook] = values
    return planned


def default_out(profile: str, is_changed: bool) -> Path:
    """Only an unchanged full run may overwrite the committed results."""
    if IN_CHECKOUT and profile == "full" and not is_changed:
        return workspace()
    return workspace() / "runs" / ("custom" if is_changed else profile)


def execute(planned: Mapping[Path, Mapping[str, Any]], out: Path) -> bool:
    """Run the notebooks and write the pages. In the checkout, return whether that reproduced the committed results."""
    # Cached stages would flatter the times, and so would the parts of a run.
    is_timed = not cache.results_folder().exists() and list(planned) == find_notebooks([])
    seconds = {}
    (out / "executed").mkdir(parents=True, exist_ok=True)
    compile_kernels()
    with TemporaryDirectory() as folder:
        scratch = Path(folder)
        if out == ROOT:
            _copy_committed(scratch)
        for notebook, values in planned.items():
            started = time.perf_counter()
            _run(notebook, values, out / "executed" / notebook.name, scratch)
            seconds[notebook.stem] = time.perf_counter() - started
            print(f"{notebook.stem}: done in {seconds[notebook.stem]:.0f} s", flush=True)
            # After each, so that the pages fit the tables also if the next one fails.
            report.write(out, seconds if is_timed and len(seconds) == len(planned) else None)
        print(f"Wrote docs/results.md, figures/, data/results/ and executed/ in {out}")
        return out != ROOT or compare(scratch, out)


def _copy_committed(folder: Path) -> None:
    """The results of the last commit. Without git, those that lie in the checkout."""
    archive = outputs.git("archive", "--format=zip", "HEAD", "data/results")
    if archive:
        ZipFile(io.BytesIO(archive)).extractall(folder)
    else:
        shutil.copytree(ROOT / outputs.RESULTS, folder / outputs.RESULTS)


def _run(notebook: Path, values: Mapping[str, Any], executed: Path, scratch: Path) -> None:
    """Only a run that succeeds becomes `executed`. The kernel's temporary files go to `scratch`."""
    environment = {
        "QCORE_CACHE": str(cache.default_folder()),
        "QCORE_NOTEBOOK": notebook.stem,
        "QCORE_PROGRESS": "0",
        "MPLBACKEND": "",
        "TMPDIR": str(scratch),
        "PYTHONPATH": os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), str(notebook.parent)])),
    }

    class OwnKernel(AsyncKernelManager):
        """A kernel of this very interpreter, whatever kernels the user has registered."""

        kernel_spec = KernelSpec(argv=_KERNEL, env=environment)

        async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
            # The notebook keeps its errors. Here, each interrupted worker would print a traceback.
            await super().start_kernel(stderr=subprocess.DEVNULL, **options)

    logging.getLogger("asyncio").disabled = True  # after Ctrl-C, it would report the cell that was left running
    draft = scratch / "executed.ipynb"
    failed = executed.with_suffix(".failed.ipynb")
    try:
        papermill.execute_notebook(
            nbformat.read(notebook, 4),  # papermill would take braces in a path for fields
            draft,
            parameters=dict(values),
            kernel_name="python3",
            language="python",
            kernel_manager_class=OwnKernel,
            progress_bar={"desc": notebook.stem, "leave": False, "disable": None},
        )
    except papermill.PapermillExecutionError as error:
        write_atomically(failed, draft.read_bytes())
        raise RuntimeError(f"{notebook.stem} failed with {error.ename}: {error.evalue}\nSee {failed}.") from None
    except DeadKernelError:
        raise RuntimeError("a notebook's kernel died, perhaps for lack of memory (try --jobs 1).") from None
    write_atomically(executed, draft.read_bytes())
    failed.unlink(missing_ok=True)
