"""Functions in LLVM's language, and how they join into a kernel. Importing this imports numba."""

from collections.abc import Iterable
from typing import Any

import llvmlite.binding as llvm
from numba.core import codegen

_SPEED_LEVEL = 2
"""LLVM's level of optimisation. The next one makes no kernel faster."""

_ENTRY_FROM_PYTHON = "_ZN7cpython"
"""How the name of the function begins that unpacks a kernel's arguments."""


class Translation(codegen.JITCodeLibrary):
    """A function as numba wrote it. It is optimised as a part of its callers."""

    def _optimize_functions(self, module: Any) -> None:
        """numba keeps each value in memory. Undoing that first shortens what is linked later."""
        module.data_layout = self.codegen._data_layout
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        passes.add_dead_code_elimination_pass()
        passes.run(module, self.codegen._pass_builder())

    def finalize(self) -> None:
        """Nothing more is added to it."""
        self._finalized = True


class Unit(Translation):
    """A function that is optimised once, with all that it calls but for other units."""

    def finalize(self) -> None:
        """Gather and optimise."""
        self._optimise()
        self._finalized = True

    def _optimise(self) -> None:
        module = self._final_module
        entries = {function.name for function in module.functions if not function.is_declaration}
        self._link(each for each in _called(self, Unit) if not isinstance(each, Unit))
        for function in module.functions:
            if function.name.startswith(_ENTRY_FROM_PYTHON):
                # It is long, and runs once for each call.
                function.add_function_attribute("noinline")
                function.add_function_attribute("optnone")
            elif not (function.is_declaration or function.name in entries):
                function.linkage = "internal"
        tuning = llvm.create_pipeline_tuning_options(_SPEED_LEVEL)
        # The loops are over a few states, too short to gain from these.
        tuning.loop_unrolling = tuning.loop_interleaving = tuning.slp_vectorization = False
        optimiser = llvm.create_pass_builder(self.codegen._tm, tuning)
        optimiser.getModulePassManager().run(module, optimiser)

    def _link(self, libraries: Iterable[Any]) -> None:
        for library in libraries:
            self._final_module.link_in(library._get_module_for_linking(), preserve=True)


class MachineCode(Unit):
    """A kernel. It has its own copy of each unit, so that one file in the cache holds it all."""

    def finalize(self) -> None:
        """Gather, optimise, and write the machine code."""
        self._optimise()
        units = [each for each in _called(self) if isinstance(each, Unit)]
        own = {each.name for each in self.get_defined_functions()}
        self._link(units)
        for function in self.get_defined_functions():
            if function.name not in own:
                function.linkage = "internal"
        self._final_module.verify()
        self._finalize_final_module()


def _called(caller: Translation, *closed: type) -> list[Any]:
    """The libraries that it calls, at any depth, but not through those of a `closed` type.

    numba's own libraries hold all that they call.
    """
    found = list(dict.fromkeys(caller._linking_libraries))
    for library in found:
        if isinstance(library, Translation) and not isinstance(library, closed):
            found += [
                each for each in dict.fromkeys(library._linking_libraries) if each not in found
            ]
    return found
