"""Try a mixture out: on samples of its own, noting how far each walk went, or on a given path."""

import math

from netrisk.compiled._jit import kernel
from netrisk.compiled._linking import by_reference
from netrisk.market.rules._period import replay
from netrisk.market.rules._records import record
from netrisk.models.checks import Array
from netrisk.sampling._density import density_ratio
from netrisk.sampling._hits import draw_sample
from netrisk.sampling._products import product_ratio
from netrisk.sampling._proposal import Trial

# weight: 0 if the goal is not met; rest: the same without the lead's ratio; reached: of the lead's barrier
OUTCOME = record(floats="weight rest reached")
# One member that was made to fail by a walk. reached: of its barrier
ATTEMPT = record(integers="column failed", floats="reached")


@kernel
def try_out(whole: Trial, key: int, outcomes: Array, attempts: Array) -> int:
    """Sample a mixture of one component, for a goal that plays on. Return the number of attempts."""
    trial = by_reference(whole)
    proposal, standings, made = trial.proposal, trial.scratch.standings, 0
    component = proposal.components[0]
    for sample, outcome in enumerate(outcomes):
        outcome.weight, outcome.rest, outcome.reached = 0.0, 0.0, math.nan
        if draw_sample(trial, key, sample) < 0:
            continue
        met, ratio = replay(trial.game) >= 0, density_ratio(trial)
        if met and ratio > 0:
            outcome.weight = 1 / ratio
        if component.product >= 0:
            product = proposal.products[component.product]
            for m, member in enumerate(proposal.members[product.member0 : product.member0 + product.size]):
                if standings[m].walk >= 0 and made < attempts.size:
                    attempts[made].column = proposal.walks[standings[m].walk].column
                    attempts[made].failed = trial.game.state.companies[member.company].counted
                    attempts[made].reached = standings[m].reached
                    made += 1
        if component.lead >= 0:
            standings[0].walk = proposal.members[proposal.products[component.lead].member0].walk0
            outcome.rest = outcome.weight * product_ratio(trial, component.lead)
            outcome.reached = standings[0].reached
    return made


@kernel
def ratio_at(whole: Trial) -> float:
    """The mixture's ratio at hazards that the caller has written."""
    trial = by_reference(whole)
    for own in range(trial.scratch.played.size):
        trial.scratch.played[own] = False
    return density_ratio(trial)
