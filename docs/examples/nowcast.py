"""Could we have known at the time? US recessions from 1980, with their dates a year late.

The data are revised figures, not real-time vintages, so this flatters what could have been said.
"""

from recessions import us_economy

from phmclar_sm import PHMCLARModel, backtest

data = us_economy()
both, shared = (
    data[["growth", "unemployment"]],
    {"switching_ar": False, "switching_variance": False},
)
models = {
    "growth alone": PHMCLARModel(data["growth"], states=data["phase"]),
    "with unemployment": PHMCLARModel(both, states=data["phase"]),
    "with only the intercepts switching": PHMCLARModel(both, states=data["phase"], **shared),
}

print("Brier score of the recession nowcast, on revised data:")
print(f"  {'a constant guess':36}{(data['phase'] == 'recession').loc['1980Q1':].var(ddof=0):.3f}")
for name, model in models.items():
    replay = backtest(model, "1980Q1", label_delay=4, refit=4)
    print(f"  {name:36}{replay.scores()['brier'].iloc[0]:.3f}")

print(replay.nowcasts["recession"].loc["2007Q3":].round(2).to_string())
replay.plot().savefig("nowcast.png", dpi=110)
