"""The tower's years in proteusllp-actuarial-library, which the extra ``benchmark`` installs."""

import numpy as np
from pal import distributions
from pal.contracts import XoLTower
from pal.frequency_severity import FrequencySeverityModel

YEARS = 100_000  # Its default number of simulations.


def peer_years(seed: int) -> np.ndarray:
    """Net losses. A Lomax law is a generalised Pareto one."""
    model = FrequencySeverityModel(distributions.Poisson(10), distributions.GPD(1 / 2.5, 1e6 / 2.5, 0))
    claims = model.generate(YEARS, np.random.default_rng(seed))
    tower = XoLTower(limit=[2e6, 1e7], excess=[1e6, 3e6], premium=[0, 0], aggregate_limit=[6e6, 2e7])
    return np.asarray((claims.aggregate() - tower.apply(claims).recoveries.aggregate()).values)
