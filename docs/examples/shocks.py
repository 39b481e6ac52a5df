"""What does a shock to growth do to unemployment, in each phase of the US business cycle?"""

import pandas as pd
from recessions import us_economy

from phmclar_sm import PHMCLARModel

data = us_economy()
res = PHMCLARModel(data[["growth", "unemployment"]], order=1, states=data["phase"]).fit()
print(res.summary(by="regime"), end="\n\n")

cases = {
    "in expansion": {"regime": "expansion"},
    "in recession": {"regime": "recession"},
    "if it lasts": {"regime": "recession", "future_states": "recession"},
}
paths = {
    name: -res.impulse_responses(8, "growth", orthogonalized=True, **case)["unemployment"].cumsum()
    for name, case in cases.items()
}
print("Rise in the unemployment rate after growth falls by one standard deviation of its error:")
print(pd.DataFrame(paths).round(2))

responses = res.get_impulse_responses(8, orthogonalized=True, cumulative=True)
print("\nAfter two years, the response of unemployment to a rise in growth, with 95% bands:")
levels = ["impulse", "response", "step"]
print(responses.summary_frame().xs(("growth", "unemployment", 8), level=levels).round(2))
responses.plot("growth", figsize=(3.5, 3.5)).savefig("shocks.png", dpi=200)

print("\nEach shock's share in the movements of unemployment, starting in a recession:")
print(res.variance_decomposition(4, regime="recession").loc["unemployment"].round(2))

print("\nThe forecast if growth is -1% in each of the next two quarters:")
print(res.forecast(4, future_endog={"growth": [-1, -1, None, None]}).round(2))
