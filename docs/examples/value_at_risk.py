"""What is tomorrow's value at risk? Simulated returns that are calm or volatile, with fat tails."""

import pandas as pd

from phmclar_sm import PHMCLARModel, PHMCLARProcess, backtest

market = PHMCLARProcess([[0.99, 0.01], [0.03, 0.97]], [0.06, -0.1], None, [0.5, 4], df=6)
returns = market.simulate(4000, rng=0)["y"].set_axis(pd.bdate_range("2005-01-03", periods=4000))

model = PHMCLARModel(returns, regimes=["calm", "volatile"], order=0, dist="t")
tomorrow = model.fit(sort_by="variance").get_forecast(1, parameter_uncertainty=True)
print(tomorrow.regime_probabilities.round(2))
print(f"99% value at risk: {-tomorrow.quantile(0.01).iloc[0]:.2f}%")

for name, rival in {"Two regimes": model, "One normal law": PHMCLARModel(returns, 1, 0)}.items():
    options = {"refit": 500, "quantiles": [0.01, 0.05], "fit_kwargs": {"sort_by": "variance"}}
    print(f"\n{name}:\n{backtest(rival, 2000, **options).quantile_scores().round(3)}")
