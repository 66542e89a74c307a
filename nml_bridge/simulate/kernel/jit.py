"""Compiling IR for this processor, with a cache by its text.

>>> code = compile_kernel("define i64 @answer(ptr %workspace, ptr %ports) { ret i64 42 }")
>>> code.function("answer")(0, 0)
42
"""

from __future__ import annotations

import ctypes
import threading
from collections.abc import Callable
from functools import lru_cache

import llvmlite.binding as llvm

# Calls through this type release the GIL.
_SIGNATURE = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p, ctypes.c_void_p)
_LOCK = threading.RLock()


class Code:
    """Machine code, which lives as long as this object. Any number of threads may run it at once."""

    def __init__(self, text: str) -> None:
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        try:
            features = llvm.get_host_cpu_features().flatten()
        except RuntimeError:  # some systems cannot say, and get code for any processor of their family
            features = ""
        target = llvm.Target.from_triple(llvm.get_process_triple())
        machine = target.create_target_machine(
            cpu=llvm.get_host_cpu_name(), features=features, opt=2, jit=True
        )
        module = llvm.parse_assembly(text)
        # Lowering has eliminated common subexpressions and folded constants. All that is left is to put local
        # variables in registers.
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))
        self._engine = llvm.create_mcjit_compiler(module, machine)
        self._engine.finalize_object()

    def function(self, name: str) -> Callable[[int, int], int]:
        """Return the function of this name, which takes the addresses of a workspace and of its ports."""
        with _LOCK:
            return _SIGNATURE(self._engine.get_function_address(name))


_cached_code = lru_cache(maxsize=32)(Code)


def compile_kernel(text: str) -> Code:
    """Compile a module, or return the code of a recent one with the same text."""
    with _LOCK:
        return _cached_code(text)
