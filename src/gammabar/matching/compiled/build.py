"""Compile the kernels and keep the result: `python -m gammabar.matching.compiled.build`."""

import os
import sys

from gammabar.matching.compiled.library import PREFIX, store, stored, target_machine


def object_code() -> bytes:
    os.environ["NUMBA_OPT"] = "0"  # one pass over the whole, below, is quicker and better
    os.environ["NUMBA_DISABLE_JIT"] = os.environ["NUMBA_BOUNDSCHECK"] = "0"
    import llvmlite.binding as llvm
    from numba import cfunc, types

    from gammabar.matching.compiled.kernels import auction, forest, formula, jit, matrix  # noqa: F401

    signature = types.void(jit.SHARED)
    module, machine = llvm.parse_assembly(""), target_machine()
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    for function in jit.ENTRIES:
        compiled = cfunc(signature, **jit.OPTIONS)(function)
        part = llvm.parse_assembly(compiled.inspect_llvm())
        part.get_function(compiled.native_name).name = PREFIX + function.__name__
        module.link_in(part)
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and not value.name.startswith(PREFIX):
            value.linkage = "internal"
    options = llvm.create_pipeline_tuning_options(speed_level=3)
    options.loop_vectorization = options.loop_unrolling = False  # the loops are short
    builder = llvm.create_pass_builder(machine, options)
    builder.getModulePassManager().run(module, builder)
    wanted = [
        value.name
        for value in (*module.functions, *module.global_variables)
        if value.is_declaration and not value.name.startswith("llvm.")
    ]
    if wanted:
        raise RuntimeError(f"The kernels must stand alone, but they need {', '.join(wanted)}.")
    return machine.emit_object(module)


if __name__ == "__main__":
    code = stored() or object_code()
    store(code)
    if "--print" in sys.argv:  # for a caller that may have no folder to write to
        print(code.hex())
