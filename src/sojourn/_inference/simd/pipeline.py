"""Numba's compiler, less the steps that no kernel needs. They only add to the wait on a first run."""

from typing import Any, ClassVar

from numba import types
from numba.core.compiler import Compiler

# So a kernel has no closure, comprehension, `with` or `literally`.
# Steps go by name: one that Numba renames is simply run again.
_SKIPPED = {
    "with_lifting",
    "inline_closure_likes",
    "make_function_op_code_to_jit_function",
    "inline_inlinables",
    "find_literally",
    "literal_unroll",
    "inline_overloads",
}
# These let one name hold several types. Few kernels need that, so each is first tried without them. A name that is
# given both whole numbers and floats is then a float throughout.
_RENAMING = {"reconstruct_ssa", "strip_phis"}


class _RememberingTypes:
    """Numba's typing context, which would otherwise try every rule for `+` again at each `+` in each round."""

    _known: ClassVar[dict[Any, Any]] = {}

    def __init__(self, context: Any) -> None:
        self._context = context

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, arguments: Any, keywords: Any) -> Any:
        if keywords or not isinstance(function, types.Function):
            return self._context.resolve_function_type(function, arguments, keywords)
        if (signature := self._known.get(call := (function, *arguments))) is None:
            signature = self._context.resolve_function_type(function, arguments, keywords)
            # An `overload` runs as it was last typed, which may have been for a user's function, with `fastmath`.
            if signature is not None and function.get_impl_key(signature) is function.typing_key:
                self._known[call] = signature
        return signature


class LeanCompiler(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        # Numba keeps the error of a first attempt, and would raise it though the second succeeded.
        return super().compile_extra(function)._replace(typing_error=None)

    def define_pipelines(self) -> list[Any]:
        state = self.state
        state.typingctx = _RememberingTypes(state.typingctx)
        if state.library is None:
            state.library = state.targetctx.codegen().create_library(state.func_id.func_qualname)
            state.library.enable_object_caching()
            # LLVM's passes over the whole module do all that these would.
            state.library._optimize_functions = lambda module: None
        return [*self._pipelines_without(_SKIPPED | _RENAMING), *self._pipelines_without(_SKIPPED)]

    def _pipelines_without(self, skipped: set[str]) -> list[Any]:
        pipelines = super().define_pipelines()
        for pipeline in pipelines:
            pipeline.passes = [step for step in pipeline.passes if step[0].name() not in skipped]
            pipeline.finalize()
        return list(pipelines)
