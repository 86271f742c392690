"""The one way in which a lower floor reaches an upper one.

Released convenience methods, such as ``Network.save`` and a result's ``plot``, belong to objects that
know nothing of files or pictures. They name the module that does the work, and it is loaded on first
use. No other import may run upward, and import-linter checks that.
"""

from importlib import import_module
from typing import Any


def upward(module: str) -> Any:
    """A module of an upper floor, by its name under ``netrisk``, such as "plots.bars"."""
    return import_module(f"netrisk.{module}")
