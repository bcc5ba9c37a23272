"""numba's compiler, arranged so that a kernel and all that it calls are optimised once, together.

numba by itself optimises each function and makes machine code for it, and then does both again in
every caller. Here a callee is only translated to LLVM's intermediate form.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any

import llvmlite.binding as llvm
from numba.core import compiler, ir, typed_passes, types, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_machinery import FunctionPass, PassManager, register_pass
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate
from numba.extending import lower_builtin

#: Given numba's context, a builder, a signature and the arguments' values, emits a call's code.
Emitter = Callable[[Any, Any, Any, Any], Any]


def function_type(name: str, signature_for: Callable[..., Any], emit: Emitter) -> Any:
    """Return the numba type of a function. `signature_for` takes the types of its arguments."""

    class Template(AbstractTemplate):
        key = name

        def generic(self, arguments: tuple[Any, ...], keywords: Any) -> Any:
            # Else each constant that a function is called with would get a version of its own.
            return signature_for(*map(types.unliteral, arguments))

        def get_impl_key(self, signature: Any) -> Emitter:
            return emit

    lower_builtin(emit, types.VarArg(types.Any))(emit)
    return types.Function(Template)


def callee_type(function: Any, options: dict[str, Any], is_inlined: bool) -> Any:
    """Return the numba type that `function` has where a kernel calls it."""

    @functools.cache
    def translated(*arguments: Any) -> Any:
        flags: Any = compiler.Flags()
        cpu_target.options.parse_as_flags(flags, options)
        flags.no_compile = flags.no_cpython_wrapper = True
        contexts = cpu_target.typing_context, cpu_target.target_context
        result = Pipeline(*contexts, None, arguments, None, flags, {}).compile_extra(function)
        if is_inlined:
            code = result.library.get_function(result.fndesc.llvm_func_name)
            code.add_function_attribute("alwaysinline")
        return result

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = translated(*signature.args)
        context.add_linking_libs([result.library])
        return context.call_internal(builder, result.fndesc, signature, values)

    return function_type(function.__name__, lambda *given: translated(*given).signature, emit)


class _Extreme:
    """`min` or `max` of numbers. numba's own compile a function for each mix of types."""

    def __init__(self, name: str, is_better: Any) -> None:
        def signature_for(*numbers: Any) -> Any:
            return cpu_target.typing_context.unify_types(*numbers)(*numbers)

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            common = signature.return_type
            compare = context.get_function(is_better, types.boolean(common, common))
            pairs = zip(values, signature.args, strict=True)
            best, *others = (context.cast(builder, value, kind, common) for value, kind in pairs)
            for other in others:
                best = builder.select(compare(builder, (other, best)), other, best)
            return best

        self._numba_type_ = function_type(name, signature_for, emit)


_EXTREMES = {min: _Extreme("min", operator.lt), max: _Extreme("max", operator.gt)}


@register_pass(mutates_CFG=False, analysis_only=False)
class _ReplaceExtremes(FunctionPass):
    _name = "pricing_gym_replace_extremes"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            for assignment in block.find_insts(ir.Assign):
                named = assignment.value
                if isinstance(named, ir.Global) and (named.value is min or named.value is max):
                    named.value = _EXTREMES[named.value]
        return True


class _CalleeLibrary(JITCodeLibrary):
    """Holds one function's code as it was emitted, for the kernels that call it."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        self._finalized = True


class _KernelLibrary(_CalleeLibrary):
    """Links a kernel with all that it calls, optimises the whole, and makes its machine code."""

    def finalize(self) -> None:
        module = self._final_module
        entries = {function.name for function in self.get_defined_functions()}
        for library in _needed_by(self):
            module.link_in(library, preserve=True)
        for function in self.get_defined_functions():
            if function.name not in entries:  # So it is dropped once it has been inlined.
                function.linkage = "internal"
        tuning = llvm.create_pipeline_tuning_options(speed_level=2)
        tuning.loop_vectorization = True
        # These would double the time spent here. So a kernel writes out its short, fixed loops.
        tuning.loop_unrolling = tuning.loop_interleaving = tuning.slp_vectorization = False
        builder = llvm.create_pass_builder(self._codegen._tm, tuning)
        builder.getModulePassManager().run(module, builder)
        self._finalize_final_module()


def _needed_by(kernel: _KernelLibrary) -> list[Any]:
    """Return the LLVM modules of all that a kernel calls, directly or not."""
    libraries = list(dict.fromkeys(kernel._linking_libraries))
    for library in libraries:
        if isinstance(library, _CalleeLibrary):
            libraries += [
                each for each in dict.fromkeys(library._linking_libraries) if each not in libraries
            ]
    ours = [each._final_module for each in libraries if isinstance(each, _CalleeLibrary)]
    # These hold their own callees, and LLVM links only the parts of them that are called by then.
    numbas = [each for each in libraries if not isinstance(each, _CalleeLibrary)]
    return ours + [each._get_module_for_linking() for each in numbas]


class Pipeline(compiler.CompilerBase):
    """Those of numba's passes that loops over arrays need. Closures and `with` are left out."""

    def define_pipelines(self) -> list[Any]:
        state = self.state
        kind = _CalleeLibrary if state.flags.no_compile else _KernelLibrary
        state.library = kind(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        passes = PassManager("kernel")
        for each in (
            untyped_passes.TranslateByteCode,
            untyped_passes.FixupArgs,
            untyped_passes.IRProcessing,
            _ReplaceExtremes,
            untyped_passes.GenericRewrites,
            untyped_passes.ReconstructSSA,
            typed_passes.NopythonTypeInference,
            typed_passes.PreLowerStripPhis,
            typed_passes.IRLegalization,
            typed_passes.NativeLowering,
            typed_passes.NoPythonBackend,
        ):
            passes.add_pass(each)
        passes.finalize()
        return [passes]
