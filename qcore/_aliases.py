"""Where the modules and names of earlier releases are now, so that programs and pickles that use them keep working."""

import importlib
import importlib.util
import sys
from collections.abc import Sequence
from functools import partial
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from operator import attrgetter
from types import ModuleType

#: Released paths under `qcore`, and today's. A package takes its modules along, and "module:name" is a single name.
ALIASES = {
    "_support.angles": "objectives.angles",
    "_support.clocks": "beyond.clocks",
    "_support.lanes": "schedule.lanes",
    "_support.operators": "operators",
    "_support.patterns": "_stages.patterns",
    "_support.pauli": "operators.pauli",
    "_support.phases": "objectives.phases",
    "arrays": "_support.arrays",
    "assessment": "beyond.noise.assessment",
    "baseline.highs": "baseline.min_up",
    "beyond.search.climb": "beyond.search.walk",
    "beyond.search.clock": "beyond.tune.lattice",
    "beyond.search.costs": "beyond.search.estimates",
    "beyond.search.crossing": "beyond.tune.marquardt",
    "beyond.search.drafts": "beyond.drafts",
    "beyond.search.draws": "beyond.search.moves",
    "beyond.search.evidence": "beyond.search.state",
    "beyond.search.guidance": "beyond.search.moves",
    "beyond.search.heat_bath": "beyond.search.ticks.heat_bath",
    "beyond.search.idle": "beyond.tune",
    "beyond.search.lattice": "beyond.tune.lattice",
    "beyond.search.marquardt": "beyond.tune.marquardt",
    "beyond.search.native_climb": "beyond.search.walk",
    "beyond.search.native_tuner": "beyond.search.tuner",
    "beyond.search.newton": "beyond.tune.newton",
    "beyond.search.pairing": "beyond.search.ticks.annealing",
    "beyond.search.pulse_rules": "beyond.search.periods",
    "beyond.search.request": "beyond.search.state",
    "beyond.search.space": "beyond.search.archive",
    "beyond.search.strategies": "beyond.search.ticks",
    "beyond.search.strategies.bound": "beyond.search.engine",
    "beyond.search.strategies.given": "beyond.search.starts",
    "beyond.search.strategies.layers": "beyond.search.starts",
    "beyond.search.strategies.pruning": "beyond.search.starts",
    "beyond.search.strategies.pulses": "beyond.search.periodic",
    "beyond.search.strategies.seeds": "beyond.search.starts",
    "beyond.search.strategies.walkers": "beyond.search.walk",
    "beyond.search.timing": "beyond.limits",
    "beyond.search.walker": "beyond.search.walk",
    "beyond.search.workers": "beyond.search.state",
    "calibration": "beyond.calibration",
    "checks": "_support.checks",
    "circuits": "beyond.instruments.circuits",
    "cluster": "_support.cluster",
    "convert": "interop.convert",
    "convert.foreign": "interop.foreign",
    "display": "_support.printing",
    "drawing": "schedule.lanes",
    "ensemble": "beyond.noise.ensemble",
    "evolution.chebyshev": "evolution.fast.chebyshev",
    "evolution.diagonal": "evolution.pauli.diagonal",
    "evolution.eigen": "evolution.fast.eigen",
    "evolution.exponentials": "evolution.decay.exponentials",
    "evolution.lindblad": "evolution.decay.lindblad",
    "evolution.members": "beyond.noise.dynamics",
    "evolution.packs": "evolution.fast.simd",
    "evolution.paulis": "evolution.pauli.decomposition",
    "evolution.rotations": "evolution.pauli.rotations",
    "evolution.series": "evolution.fast.series",
    "evolution.strings": "evolution.pauli.series",
    "export": "beyond.instruments.waveforms",
    "files": "interop.files",
    "files.results": "result",
    "interrupts": "_support.interrupts",
    "kernels": "_support.kernels",
    "limits": "_support.capacity",
    "pauli": "operators.pauli",
    "phases": "objectives.phases",
    "progress": "_support.progress",
    "search": "beyond.search",
    "search.duration": "beyond.search.shortening",
    "search.pruning": "beyond.search.starts",
    "search.seeds": "beyond.search.starts",
    "search.wording": "beyond.search.messages",
    "spectra": "operators",
    "stage": "_stages.recorder",
    "stationary": "_stages.saddles",
    "study._pages.headlines": "study._pages.report",
    "study.benchmark": "study.speed.timing",
    "study.cache": "study._compute.cache",
    "study.charts": "study.figures.extensions",
    "study.cli": "study._batch.cli",
    "study.headlines": "study._pages.report",
    "study.instances": "instances",
    "study.paper_figures": "study.figures.replication",
    "study.parameters": "study._compute.parameters",
    "study.paths": "_support.paths",
    "study.peers": "study.speed.other_tools",
    "study.replica.commutator": "study.replica.runs",
    "study.replica.sweeping": "study.replica.runs",
    "study.report": "study._pages.report",
    "study.rivals": "study.alternatives",
    "study.runner": "study._batch.runner",
    "study.systems": "instances.systems",
    "study.workers": "study._compute.workers",
    "threads": "_support.threads",
    "version": "_support.version",
    "arrays:apply": "operators:apply",
    "arrays:combine": "operators:combine",
    "arrays:dense": "operators:dense",
    "arrays:is_diagonal": "operators:is_diagonal",
    "arrays:is_zero": "operators:is_zero",
    "beyond.search:Timing": "beyond._released:Timing",
    "beyond.search:rounded_ticks": "beyond.clocks:rounded_ticks",
    "beyond.search:tune": "beyond._released:tune",
    "evolution.modes:sparse_mode": "evolution.pauli.modes:sparse_mode",
    "evolution.packs:aligned": "_support.arrays:aligned",
    "files.results:save": "result:Result.save",
    "kernels:compile_seconds": "_support.compiling:compile_seconds",
    "kernels:now": "_support.compiling:now",
    "plots:plot_robustness": "beyond.noise.plots:plot_robustness",
    "search.clock:is_on_clock": "beyond.clocks:is_on_clock",
    "spectra:bounds": "operators:eigenvalue_bounds",
    "spectra:lowest": "operators:lowest_eigenvalue",
    "stage:Stage": "_stages.recorder:Recorder",
    "stationary:off_the_top": "_stages.saddles:leave_saddle",
    "study.figures:METHOD_STYLES": "study.style:METHOD_STYLES",
    "study.figures:use_style": "study.style:use_style",
    "study.findings:gradient_in_words": "study._pages.report:markdown",
    "study.paper_figures:couplings": "study._released:couplings",
    "study.paper_figures:rounding_errors": "study._released:rounding_errors",
    "study.spread:answer": "study._released:spread_answer",
    "study.spread:summary": "study._released:spread_summary",
    "study.tables:table4": "study._released:table4",
    "study.tables:table6": "study._released:table6",
    "study.tables:table9": "study._released:table9",
    "study.verdict:in_words": "study._released:verdict_in_words",
    "study.verdict:on_both": "study._released:on_both",
    "study.verdict:on_quality": "study._released:on_quality",
    "study.verdict:on_steps": "study._released:on_steps",
    "study.verdict:summary": "study._released:verdict_summary",
}


def install() -> None:
    """Make the released paths import, and give the modules that are already loaded their released names."""
    sys.meta_path.insert(0, _Finder())
    for name, module in list(sys.modules.items()):
        if name.startswith("qcore."):
            _add_released_names(module)


def attribute(module: str, name: str) -> object:
    """What `module.name` was in a release: a name that has moved, or a submodule that is not yet loaded."""
    for released, current in ALIASES.items():
        released_module, _, released_name = released.partition(":")
        if released_name == name and _today(f"qcore.{released_module}") == module:
            home, _, path = current.partition(":")
            return attrgetter(path)(importlib.import_module(f"qcore.{home}"))
    if not name.startswith("_") and hasattr(sys.modules[module], "__path__"):
        for package in [module, *(f"qcore.{old}" for old, new in ALIASES.items() if f"qcore.{new}" == module)]:
            if importlib.util.find_spec(f"{package}.{name}"):
                return importlib.import_module(f"{package}.{name}")
    raise AttributeError(f"module {module!r} has no attribute {name!r}")


def _today(module: str) -> str:
    """The present path of a module, which is its own if it has not moved."""
    path = module.removeprefix("qcore.")
    if path in ALIASES:
        return f"qcore.{ALIASES[path]}"
    package, _, name = module.rpartition(".")
    if not package or _today(package) == package:
        return module
    return _today(f"{_today(package)}.{name}")


def _add_released_names(module: ModuleType) -> None:
    vars(module).setdefault("__getattr__", partial(attribute, module.__name__))


class _Finder(MetaPathFinder):
    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if not name.startswith("qcore."):
            return None
        if _today(name) != name:
            if importlib.util.find_spec(_today(name)) is None:
                return None
            return ModuleSpec(name, _AliasLoader(), is_package=True)
        spec = PathFinder.find_spec(name, path)
        if spec and spec.origin and type(spec.loader) is SourceFileLoader:
            spec.loader = _SourceLoader(name, spec.origin)
        return spec


class _AliasLoader(Loader):
    """Puts today's module under the released path, so that both are one object."""

    def exec_module(self, module: ModuleType) -> None:
        current = importlib.import_module(_today(module.__name__))
        sys.modules[module.__name__] = current
        _add_released_names(current)  # a test runner may have loaded it past the finder
        if not hasattr(current, "__path__"):  # Python looks for no modules in what has become a single file
            for released in ALIASES:
                if f"qcore.{released}".startswith(f"{module.__name__}.") and ":" not in released:
                    sys.modules[f"qcore.{released}"] = importlib.import_module(_today(f"qcore.{released}"))


class _SourceLoader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        _add_released_names(module)
