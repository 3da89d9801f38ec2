"""The optional libraries, imported when first needed."""

from __future__ import annotations

import sys
from importlib import import_module
from typing import Any

from ztui.model.errors import InputError

_EXTRAS = {
    "sbml": ("libsbml", "Reading SBML"),
    "figures": ("matplotlib", "A figure"),
    "cluster": ("distributed", "A cluster"),
}


def require(extra: str) -> Any:
    """The extra's module, or an error that says how to install it."""
    module, purpose = _EXTRAS[extra]
    try:
        return import_module(module)
    except ImportError:
        command = f"{sys.executable} -m pip install '.[{extra}]'"
        raise InputError(f"{purpose} needs the extra ztui[{extra}]. In ztui's checkout, run: {command}") from None
