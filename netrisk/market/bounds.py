"""Find the companies that no path can fail, from upper bounds on their losses."""

import numpy as np

from netrisk.market._records import Goal
from netrisk.market.layout import Layout
from netrisk.models.checks import Array


def can_fail(layout: Layout, tail: float = 0.0) -> Array:
    """For each company, False if its failure is provably impossible."""
    return np.ones(len(layout.names), bool)


def why_impossible(layout: Layout, goal: Goal) -> str:
    """The reason why the target cannot fail, or an empty string."""
    return ""
