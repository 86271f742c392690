"""The two questions of docs/sample.md, as its own code answers them, against values known otherwise."""

import numpy as np
import pytest
from scipy import stats

from tests import snippets
from tests.conftest import ROOT

FIRST, SECOND, *_ = (
    block["code"] for block in snippets.BLOCK.finditer((ROOT / "docs/sample.md").read_text("utf-8"))
)


def group_truths():
    """The year's storms must add up to between 2,000 and 3,000. Their law is found on a lattice."""
    losses = np.arange(3001.0)
    storm = -np.diff(np.minimum((100 / (losses + 0.5)) ** 3, 1.0), prepend=1.0)
    several, masses = storm, np.zeros(len(losses))
    for count in range(1, 21):
        masses += stats.poisson.pmf(count, 0.5) * several
        several = np.convolve(several, storm)[: len(losses)]
    masses[[2000, 3000]] /= 2
    chance = masses[2000:].sum()
    return {"chance": chance, "gift": masses[2000:] @ (losses[2000:] / 2 - 1000) / chance}


def layer_truths():
    """Each storm fills the layer. Two by mid-year use it up, and any third then recovers 20."""
    half = stats.poisson(0.5)
    return {"early": half.sf(1), "recovery": 20 * (1 - half.pmf(2) * half.pmf(0) / half.sf(1))}


@pytest.mark.parametrize(
    ("code", "truths"), [(FIRST, group_truths), (SECOND, layer_truths)], ids=["group", "layer"]
)
def test_the_answers_and_their_error_bars(code, truths):
    truths, gaps = truths(), []
    for seed in range(1, 9):
        found = {}
        exec("import netrisk as nr\n" + code.replace("rng=1", f"rng={seed}"), found)
        assert all(found[name].rel_error < 0.025 for name in truths)
        gaps += [(found[name].value - truth) / found[name].std_error for name, truth in truths.items()]
    assert np.abs(gaps).max() < 4 and 0.5 < np.sqrt(np.mean(np.square(gaps))) < 1.6
