"""NeuroML and LEMS to readable equations and back.

Each public name is imported when it is first used, so that the command starts quickly.
"""

import sys
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

__version__ = "0.1.0"

if TYPE_CHECKING:
    from nml_bridge.api.batch import Conversion as Conversion
    from nml_bridge.api.batch import convert_many as convert_many
    from nml_bridge.api.clamp_result import ClampResult as ClampResult
    from nml_bridge.api.clamping import clamp as clamp
    from nml_bridge.api.converting import save as save
    from nml_bridge.api.converting import to_lems as to_lems
    from nml_bridge.api.converting import to_neuroml as to_neuroml
    from nml_bridge.api.converting import to_yaml as to_yaml
    from nml_bridge.api.examining import inspect as inspect
    from nml_bridge.api.examining import verify as verify
    from nml_bridge.api.exporting import to_libneuroml as to_libneuroml
    from nml_bridge.api.exporting import to_python as to_python
    from nml_bridge.api.exporting import to_sympy as to_sympy
    from nml_bridge.api.importing import from_neuron as from_neuron
    from nml_bridge.api.loading import load as load
    from nml_bridge.api.results import SweepResult as SweepResult
    from nml_bridge.api.results import Trace as Trace
    from nml_bridge.api.running import run as run
    from nml_bridge.api.sweeping import sweep as sweep
    from nml_bridge.errors import BridgeError as BridgeError
    from nml_bridge.errors import BridgeWarning as BridgeWarning
    from nml_bridge.model.flat import FlatModel as FlatModel
    from nml_bridge.model.kinetics import q10_correction as q10_correction
    from nml_bridge.model.kinetics import vtrap as vtrap
    from nml_bridge.verify import Verification as Verification
    from nml_bridge.views.summary import Summary as Summary
else:
    _HOMES = {
        "api.batch": ("Conversion", "convert_many"),
        "api.clamping": ("clamp",),
        "api.converting": ("save", "to_lems", "to_neuroml", "to_yaml"),
        "api.examining": ("inspect", "verify"),
        "api.exporting": ("to_libneuroml", "to_python", "to_sympy"),
        "api.importing": ("from_neuron",),
        "api.loading": ("load",),
        "api.running": ("run",),
        "api.sweeping": ("sweep",),
        "errors": ("BridgeError", "BridgeWarning"),
        "model.flat": ("FlatModel",),
        "model.kinetics": ("q10_correction", "vtrap"),
        "api.clamp_result": ("ClampResult",),
        "api.results": ("SweepResult", "Trace"),
        "verify": ("Verification",),
        "views.summary": ("Summary",),
    }
    _HOME_OF = {name: home for home, names in _HOMES.items() for name in names}
    __all__ = sorted(_HOME_OF)

    class _Package(ModuleType):
        def __getattr__(self, name):
            if name == "testing":
                return import_module("nml_bridge.testing")
            if name not in _HOME_OF:
                raise AttributeError(f"module 'nml_bridge' has no attribute '{name}'")
            return getattr(import_module(f"nml_bridge.{_HOME_OF[name]}"), name)

        def __setattr__(self, name, value):
            # Importing the subpackage `verify` binds it here, which would hide the function.
            if not (name in _HOME_OF and isinstance(value, ModuleType)):
                super().__setattr__(name, value)

        def __dir__(self):
            return [*__all__, "testing", "__version__"]

    sys.modules[__name__].__class__ = _Package
