"""What is the value at risk over one day and over ten, and how large are the losses beyond it?

The returns are simulated. They are calm or volatile, with fat tails.
"""

import pandas as pd

from phmclar_sm import PHMCLARModel, PHMCLARProcess, backtest

market = PHMCLARProcess([[0.99, 0.01], [0.03, 0.97]], [0.06, -0.1], None, [0.5, 4], df=6)
returns = market.simulate(4000, rng=0)["y"].set_axis(pd.bdate_range("2005-01-03", periods=4000))

model = PHMCLARModel(returns, regimes=["calm", "volatile"], order=0, dist="t")
outlook = model.fit(sort_by="variance").get_forecast(
    10, cumulative=True, parameter_uncertainty=True
)
print(outlook.regime_probabilities.head(1).round(2))
losses = {
    "99% value at risk": -outlook.quantile(0.01),
    "97.5% expected shortfall": -outlook.expected_shortfall(0.025),
}
print(pd.DataFrame(losses).iloc[[0, -1]].set_axis(["one day", "ten days"]).round(2))

for name, rival in {"Two regimes": model, "One normal regime": PHMCLARModel(returns, 1, 0)}.items():
    options = {"refit": 500, "quantiles": [0.01, 0.05], "fit_kwargs": {"sort_by": "variance"}}
    scores = backtest(rival, 2000, **options).quantile_scores()
    print(f"\n{name}:\n{scores.round(3).to_string()}")
