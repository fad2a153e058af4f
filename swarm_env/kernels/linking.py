"""Compiling kernels that call each other, in half of the time that Numba would take.

Numba gives every function a wrapper for Python, optimises it and makes its machine code, once for each
constant that it is called with. Then it does the last two again in each caller, and in the caller's caller.
A callee needs none of this: here it is only translated, and is optimised as part of the outermost kernel.

This uses Numba's internals. If they change and this fails, `kernels` falls back on Numba's public interface.
"""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any

import llvmlite.binding as llvm
import numba
from numba.extending import intrinsic

_LEFT_TO_THE_CALLER = ("_optimize_final_module", "_finalize_final_module")


def callee_type(function: Callable[..., Any], options: Mapping[str, Any]) -> object:
    """The Numba type under which compiled code calls `function`."""
    from numba.core.registry import cpu_target

    parameters = inspect.signature(function)
    translated: dict[tuple[Any, ...], Any] = {}

    def typed(_context: Any, *arguments: Any, **keywords: Any) -> tuple[Any, Callable[..., Any]]:
        given = parameters.bind(*arguments, **keywords).arguments
        kinds = tuple(
            given[name] if name in given else numba.typeof(parameter.default)
            for name, parameter in parameters.parameters.items()
        )
        if kinds not in translated:
            translated[kinds] = _translate(function, options, kinds)
        callee = translated[kinds]

        def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            context.add_linking_libs([callee.library])
            return context.call_internal(builder, callee.fndesc, signature, values)

        return callee.signature, call

    first = inspect.Parameter("_context", inspect.Parameter.POSITIONAL_ONLY)
    typed.__signature__ = parameters.replace(parameters=[first, *parameters.parameters.values()])  # type: ignore[attr-defined]
    typed.__name__ = function.__name__
    stand_in = intrinsic(typed)
    cpu_target.typing_context.refresh()
    return cpu_target.typing_context.resolve_value_type(stand_in)


@functools.cache
def outermost_compiler() -> type:
    """The compiler for a kernel that Python calls, which is tidied and then optimised as a whole."""
    from numba.core.compiler import Compiler

    class Outermost(Compiler):
        def compile_extra(self, function: Callable[..., Any]) -> Any:
            state: Any = self.state
            state.library = state.targetctx.codegen().create_library(function.__qualname__)
            state.library.enable_object_caching()
            _only_tidy(state.library)
            return super().compile_extra(function)  # type: ignore[no-untyped-call]

    return Outermost


def _only_tidy(library: Any) -> None:
    """In place of Numba's costly passes over each function, if llvmlite has the quick ones."""
    if hasattr(llvm.create_new_module_pass_manager(), "add_sroa_pass"):
        library._optimize_functions = _tidy


def _tidy(module: Any) -> None:
    """Quick passes that shrink the code several times over, before the costly ones see it."""
    from numba.core.registry import cpu_target

    codegen = cpu_target.target_context.codegen()
    module.data_layout = codegen._data_layout
    passes = llvm.create_new_module_pass_manager()
    passes.add_sroa_pass()
    passes.add_simplify_cfg_pass()
    passes.add_instruction_combine_pass()
    passes.add_dead_code_elimination_pass()
    passes.run(module, llvm.create_pass_builder(codegen._tm, llvm.create_pipeline_tuning_options()))


def _translate(function: Callable[..., Any], options: Mapping[str, Any], kinds: tuple[Any, ...]) -> Any:
    from numba.core import compiler
    from numba.core.registry import cpu_target

    flags: Any = compiler.Flags()
    cpu_target.options.parse_as_flags(flags, {**options, "nopython": True, "no_cpython_wrapper": True})
    flags.no_compile = True
    library = cpu_target.target_context.codegen().create_library(function.__qualname__)
    for stage in _LEFT_TO_THE_CALLER:
        setattr(library, stage, lambda *_: None)
    _only_tidy(library)
    contexts = cpu_target.typing_context, cpu_target.target_context
    callee = compiler.compile_extra(*contexts, function, kinds, None, flags, {}, library=library)
    library.finalize()
    library._finalized = True
    return callee
