"""The optional libraries, imported when first needed."""

from __future__ import annotations

import sys
from importlib import import_module
from typing import Any

from ztui.model.errors import InputError

_EXTRAS = {  # the module, its package, and what needs it
    "sbml": ("libsbml", "python-libsbml", "Reading SBML"),
    "figures": ("matplotlib", "matplotlib", "A figure"),
    "cluster": ("distributed", "distributed", "A cluster"),
}


def is_installed(extra: str) -> bool:
    try:
        require(extra)
    except InputError:
        return False
    return True


def require(extra: str) -> Any:
    """Import and return the module of an optional extra, or raise an InputError that says how to install it."""
    module, package, purpose = _EXTRAS[extra]
    try:
        return import_module(module)
    except ImportError:
        command = f"{sys.executable} -m pip install {package}"
        raise InputError(f"{purpose} needs the extra ztui[{extra}]. To get it, run: {command}") from None
