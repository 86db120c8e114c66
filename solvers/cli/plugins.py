"""Importing the modules that define a user's certificate types. A file never chooses them."""

import importlib
import logging
import os
import sys
from collections.abc import Sequence
from importlib.metadata import entry_points

from pwageom import InputError

logger = logging.getLogger(__name__)

ENTRY_POINTS = "pwageom.certificates"
"""The group in which an installed package names its modules."""


def load_plugins(modules: Sequence[str]) -> None:
    """Import the modules that the command line names, and those of all installed packages.

    A broken package only costs a warning, since it may have nothing to do with the file at hand.
    """
    for entry in entry_points(group=ENTRY_POINTS):
        try:
            entry.load()
        except Exception as error:
            logger.warning("The plugin %s could not be loaded: %s", entry.value, error)
    for module in modules:
        allow_own_modules()
        try:
            importlib.import_module(module)
        except Exception as error:
            raise InputError(f"cannot import the plugin {module!r}: {error}") from None


def allow_own_modules() -> None:
    """As with `python -m`, let a module of the user's own lie in the working folder."""
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
