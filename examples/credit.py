"""The tail of a portfolio of 300 unequal loans under the t-factor model."""

import numpy as np

import netrisk as nr

rng = np.random.default_rng(1)
loans = nr.CreditPortfolio(
    exposure=rng.lognormal(0, 0.8, 300),
    loadings=rng.uniform(-0.1, 0.5, (300, 2)),
    default_probability=rng.uniform(0.002, 0.02, 300),
    loss_given_default=nr.Beta(4, 2),
    factor_df=6,
    idiosyncratic_df=6,
)
print("99.9% value at risk       ", nr.credit_value_at_risk(loans, 0.999, rel_error=0.03, rng=1))
print("99.9% expected shortfall  ", nr.credit_expected_shortfall(loans, 0.999, rel_error=0.03, rng=1))

shares = nr.credit_contributions(loans, 0.999, rel_error=0.02, rng=1)
for row in sorted(shares, key=lambda row: -row["share"])[:3]:
    print(f"obligor {row['obligor']} holds {row['share']:.1%} of it")

curve = nr.tail_curve(lambda loss: nr.credit_tail(loans, loss, rel_error=0.03, rng=1), [25, 50, 100, 200])
print(curve)
curve.plot().savefig("credit.png")
