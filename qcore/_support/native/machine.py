"""From LLVM's assembly language to machine code in this process, with a cache on disk."""

import ctypes
import hashlib
import os
from contextlib import suppress
from functools import cache
from pathlib import Path

import llvmlite
from llvmlite import binding as llvm

from qcore._support.compiling import compiling, read_checked, write_checked
from qcore._support.native.functions import MAIN


def load(name: str, assembly: str, is_thorough: bool) -> tuple[str, int]:
    """Make a module callable. Returns the symbol of its main function, and the address of its entry."""
    target, engine, processor = _machine()
    digest = hashlib.sha256(f"{llvmlite.__version__} {processor} {is_thorough} {assembly}".encode()).digest()
    symbol = f"{name}_{digest.hex()[:16]}"
    paths = [folder / f"{symbol}.o" for folder in _cache_folders()]
    machine_code = next(filter(None, (read_checked(path, digest) for path in paths)), None)
    if machine_code is None:
        with compiling():
            machine_code = _compile(assembly.replace(MAIN, symbol), target, is_thorough)
        any(write_checked(path, digest, machine_code) for path in paths)
    if not engine.get_function_address(symbol):
        engine.add_object_file(llvm.ObjectFileRef.from_data(machine_code))
        engine.finalize_object()
    return symbol, engine.get_function_address(f"{symbol}.entry")


def _compile(assembly: str, target: llvm.TargetMachine, is_thorough: bool) -> bytes:
    # LLVM's global context belongs to Numba. The module must be closed before its own, even after Ctrl-C.
    with llvm.create_context() as context, llvm.parse_assembly(assembly, context) as module:
        module.triple = target.triple
        module.data_layout = str(target.target_data)
        module.verify()
        _optimize(module, target, is_thorough)
        machine_code: bytes = target.emit_object(module)
        return machine_code


def _optimize(module: llvm.ModuleRef, target: llvm.TargetMachine, is_thorough: bool) -> None:
    options = llvm.create_pipeline_tuning_options(speed_level=2)
    options.loop_unrolling = False
    options.loop_vectorization = True
    builder = llvm.create_pass_builder(target, options)
    if is_thorough:
        passes = builder.getModulePassManager()
    else:
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()  # it moves variables into registers
        passes.add_simplify_cfg_pass()
        passes.add_instruction_combine_pass()
    passes.run(module, builder)


@cache
def _machine() -> tuple[llvm.TargetMachine, llvm.ExecutionEngine, str]:
    """What compiles for this processor, what holds the loaded code, and the processor's description."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    llvm.add_symbol("PyMem_RawMalloc", ctypes.cast(ctypes.pythonapi.PyMem_RawMalloc, ctypes.c_void_p).value)
    name = llvm.get_host_cpu_name()
    features = ""
    with suppress(RuntimeError):  # LLVM cannot list those of every processor
        features = llvm.get_host_cpu_features().flatten()
    kind = llvm.Target.from_triple(llvm.get_process_triple())
    target = kind.create_target_machine(name, features, opt=1, jit=True)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), kind.create_target_machine(jit=True))
    return target, engine, f"{target.triple} {name} {features}"


def _cache_folders() -> list[Path]:
    """Where Numba keeps its own code: in the folder that the user has set, or else in the first that is writable."""
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    if chosen:
        return [Path(chosen, "qcore_native")]
    return [Path(__file__).with_name("__pycache__"), Path(os.path.expanduser("~"), ".cache", "numba", "qcore_native")]
