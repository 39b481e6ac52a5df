"""What does a shock to growth do to unemployment, in each phase of the US business cycle?"""

import pandas as pd
from recessions import us_economy

from phmclar_sm import PHMCLARModel

data = us_economy()
res = PHMCLARModel(data[["growth", "unemployment"]], order=1, states=data["phase"]).fit()

cases = {
    "in expansion": {"regime": "expansion"},
    "in recession": {"regime": "recession"},
    "if it lasts": {"regime": "recession", "future_states": "recession"},
}
responses = {
    name: -res.impulse_responses(8, "growth", orthogonalized=True, **case)["unemployment"].cumsum()
    for name, case in cases.items()
}
print("Rise in the unemployment rate after growth falls by one standard deviation of its error:")
print(pd.DataFrame(responses).round(2))
