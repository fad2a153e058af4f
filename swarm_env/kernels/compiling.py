"""Compiling kernels."""

import functools
import gc
import logging
import os
import warnings
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import typeof_impl

from swarm_env.kernels.cache import KernelCache
from swarm_env.kernels.linking import callee_type, outermost_compiler

Function = TypeVar("Function", bound=Callable[..., Any])

_PUBLIC_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
_PRIVATE_OPTIONS = {"no_cfunc_wrapper": True, "_nrt": False}


def kernel(function: Function) -> Function:
    """Compile a function with Numba: cached on disk, free of the GIL, and unable to allocate.

    Without Numba's reference counting, handing arrays from kernel to kernel costs nothing. In return a
    kernel takes its outputs and scratch space as arguments, and copies in loops, not by slice assignment.
    It returns no array but one of its arguments.
    """
    return cast(Function, Kernel(function, inline=False))


def inlined(function: Function) -> Function:
    """A `kernel` so small and so hot that it should become part of each of its callers."""
    return cast(Function, Kernel(function, inline=True))


class Kernel:
    """A function that is compiled when Python or another kernel first calls it.

    The quick way to do that leans on Numba's internals. Should it fail, all kernels from then on are compiled
    through Numba's public interface alone, and without a cache, since Numba's own can run stale code.
    """

    public_only = False

    def __init__(self, function: Callable[..., Any], inline: bool) -> None:
        functools.update_wrapper(self, function)
        self.py_func = function
        self.targetoptions = {**_PUBLIC_OPTIONS, **_PRIVATE_OPTIONS, "forceinline": inline}
        self._run: Any = self._first_call
        self._codes: dict[object, Callable[..., Any]] = {}

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        try:
            return self._run(*arguments, **keywords)
        except Exception as error:
            if self._run is vars(self).get("_public") or self._has_code_for((*arguments, *keywords.values())):
                raise
            reason = f"{type(error).__name__}: {str(error).strip().partition(os.linesep)[0]}"
        before, Kernel.public_only = Kernel.public_only, True
        try:
            result = self._public(*arguments, **keywords)
        except BaseException:
            # The fault is the kernel's or the caller's, and not Numba's.
            Kernel.public_only = before
            raise
        self._run = self._public
        if not before:
            warnings.warn(
                f"swarm-env's quick way to compile fails with Numba {numba.__version__} ({reason}). "
                "Results are not affected, but kernels are slower and are compiled on every run.",
                RuntimeWarning,
                stacklevel=2,
            )
        return result

    def __reduce__(self) -> str:
        return self.py_func.__qualname__

    def code_for(self, arguments: tuple[Any, ...]) -> Callable[..., Any]:
        """What an earlier call with such arguments ran."""
        try:
            # Numba's own key for the types. Working them out would be most of the cost of a new environment.
            key = self._run, numba._dispatcher.compute_fingerprint(arguments)
            if key not in self._codes:
                self._codes[key] = self._run.get_overload(tuple(map(numba.typeof, arguments)))
            return self._codes[key]
        except Exception:
            return self

    def _first_call(self, *arguments: Any, **keywords: Any) -> Any:
        if Kernel.public_only or numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
            self._run = self._public
        else:
            dispatcher = self._dispatcher({**self.targetoptions, "pipeline_class": outermost_compiler()})
            KernelCache(self.py_func, self.targetoptions).attach(dispatcher)
            self._run = dispatcher
        return self._run(*arguments, **keywords)

    def _has_code_for(self, arguments: tuple[Any, ...]) -> bool:
        try:
            return tuple(map(numba.typeof, arguments)) in self._run.signatures
        except Exception:
            return False

    def _dispatcher(self, options: dict[str, Any]) -> Any:
        _FIRST_RUN.kernels.add(self.py_func)
        return numba.njit(**options)(self.py_func)

    @functools.cached_property
    def _public(self) -> Any:
        return self._dispatcher(_PUBLIC_OPTIONS)

    @functools.cached_property
    def _callee_type(self) -> object:
        return callee_type(self.py_func, self.targetoptions)


@typeof_impl.register(Kernel)
def _type_in_compiled_code(called: Kernel, context: Any) -> Any:
    return numba.typeof(called._public) if Kernel.public_only else called._callee_type


class SameTypes:
    """Calls a kernel whose arguments always have the types that they had in the first call.

    Working out the types of some dozens of arrays takes Numba longer than a small swarm's whole step. This
    leaves it out, so an argument of another dtype or layout would be misread: use it on arrays of your own.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._kernel = cast(Kernel, function)
        self.run: Callable[..., Any] = self._first_call

    def __reduce__(self) -> tuple[type, tuple[Kernel]]:
        return SameTypes, (self._kernel,)

    def _first_call(self, *arguments: Any) -> Any:
        result = self._kernel(*arguments)
        self.run = self._kernel.code_for(arguments)
        return result


class _FirstRun(event.Listener):
    """Says once that kernels are being compiled, and spares the compiler the garbage collector."""

    def __init__(self) -> None:
        self.kernels: set[Callable[..., Any]] = set()
        self._told = False
        self._collecting: list[bool] = []

    def on_start(self, compiling: Any) -> None:
        if self._is_ours(compiling):
            if not self._told:
                self._told = True
                logging.getLogger("swarm_env").warning(
                    "Compiling kernels, which later runs load from disk..."
                )
            # The compiler makes millions of objects that it keeps. Searching them takes a tenth of its time.
            self._collecting.append(gc.isenabled())
            gc.disable()

    def on_end(self, compiling: Any) -> None:
        if self._is_ours(compiling) and self._collecting.pop():
            if not gc.get_freeze_count():
                # This moves them to the oldest generation unsearched.
                gc.freeze()
                gc.unfreeze()
            gc.enable()

    def _is_ours(self, compiling: Any) -> bool:
        return getattr(compiling.data.get("dispatcher"), "py_func", None) in self.kernels


_FIRST_RUN = _FirstRun()
event.register("numba:compile", _FIRST_RUN)
