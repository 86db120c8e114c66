"""numba's compiler, without the work that kernels do not need. Importing this imports numba.

numba would optimise each function of a call tree together with all that it calls, and write its
machine code. Here a subroutine is only translated. A kernel gathers its subroutines, each once,
and is optimised with them.
"""

import operator
from typing import Any

from numba.core import compiler, lowering, typed_passes, untyped_passes, utils
from numba.core.compiler_machinery import PassManager, register_pass
from numba.core.registry import cpu_target

from pwageom.kernels.linking import MachineCode, Translation, Unit
from pwageom.kernels.tuples import mark_as_constant, stored


class _Lowering(lowering.Lower):
    def pre_lower(self) -> None:
        super().pre_lower()
        mark_as_constant(self.context, self.function, self.fndesc.argtypes)
        if not self.flags.fastmath:
            # Short code is written in half the time. Only sums in any order gain from long code.
            self.function.attributes.add("optsize")


@register_pass(mutates_CFG=True, analysis_only=False)
class _LoweringPass(typed_passes.NativeLowering):
    _name = "pwageom_lowering"
    lowering_class: Any = _Lowering


_PASSES = (
    untyped_passes.TranslateByteCode,
    untyped_passes.FixupArgs,
    untyped_passes.IRProcessing,
    untyped_passes.GenericRewrites,
    untyped_passes.ReconstructSSA,
    typed_passes.NopythonTypeInference,
    typed_passes.PreLowerStripPhis,
    typed_passes.AnnotateTypes,
    _LoweringPass,
    typed_passes.NoPythonBackend,
)
"""The passes left out serve closures, inlining, reference counts and whole-array expressions."""

_OPERATORS = (*utils.OPERATORS_TO_BUILTINS, operator.getitem, operator.setitem)


class _RememberedTyping:
    """numba's rules for types. It would work out the type of `i + 1` anew wherever that stands.

    Only operators are remembered. Typing any other call, such as `max`, also chooses its code,
    which must take no liberties with floats that its caller does not.
    """

    def __init__(self) -> None:
        self._signatures: dict[Any, Any] = {}

    def __getattr__(self, name: str) -> Any:
        return getattr(cpu_target.typing_context, name)

    def resolve_function_type(self, function: Any, arguments: Any, keywords: Any) -> Any:
        resolve = cpu_target.typing_context.resolve_function_type
        if keywords or getattr(function, "typing_key", function) not in _OPERATORS:
            return resolve(function, arguments, keywords)
        call = function, tuple(arguments)
        if self._signatures.get(call) is None:
            self._signatures[call] = resolve(function, arguments, keywords)
        return self._signatures[call]


_TYPING = _RememberedTyping()


class SubroutineCompiler(compiler.CompilerBase):
    """Translates a function for kernels to call."""

    library_class: type[Translation] = Translation

    def define_pipelines(self) -> list[PassManager]:
        """The one sequence of passes."""
        pipeline = PassManager("pwageom")
        for each in _PASSES:
            pipeline.add_pass(each)
        pipeline.finalize()
        return [pipeline]

    def compile_extra(self, function: Any) -> Any:
        """Compile a function for the argument types that the compiler was made with."""
        self.state.typingctx = _TYPING
        generator = self.state.targetctx.codegen()
        self.state.library = self.library_class(generator, function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class UnitCompiler(SubroutineCompiler):
    """Translates and optimises a function for kernels to call."""

    library_class = Unit


class KernelCompiler(SubroutineCompiler):
    """Makes the machine code of a function that Python calls."""

    library_class = MachineCode

    def compile_extra(self, function: Any) -> Any:
        """Named tuples are stored inside the kernel. To its callers they keep their types."""
        given = tuple(self.state.args)
        self.state.args = tuple(map(stored, given))
        result = super().compile_extra(function)
        return result._replace(signature=result.signature.replace(args=given))
