"""Learn how simulated machines wear, knowing only that each began healthy and ended failing."""

import pandas as pd

from phmclar_sm import PHMCLARModel, PHMCLARProcess

STAGES = ["healthy", "worn", "failing"]
wear = PHMCLARProcess(
    transition=[[0.98, 0.02, 0], [0, 0.97, 0.03], [0, 0, 1]],
    const=[0.45, 0.40, 0.28],
    ar=[[0.5], [0.5], [0.55]],
    sigma2=[0.002, 0.003, 0.006],
    initial=[1, 0, 0],
    regimes=STAGES,
    presample_mean=[0.9],
)
fleet = wear.simulate(600, n_sequences=60, rng=0).rename(columns={"y": "health"})
fleet = fleet[(fleet["state"] == "failing").groupby("sequence").cumsum() <= 20]  # then it stops
machine = fleet.index.get_level_values("sequence")
train, running = fleet[machine < 50], fleet[machine >= 50].groupby("sequence").head(70)

labels = pd.concat([train.groupby("sequence").head(2), train.groupby("sequence").tail(1)])["state"]
model = PHMCLARModel(
    train["health"],
    states=labels,
    regimes=STAGES,
    allowed_transitions="left-to-right",
    initial=[1, 0, 0],
)
res = model.fit()
print(res.summary())
print("\nExpected cycles in each stage:", res.expected_durations.round(1).to_dict())
print(f"Stages decoded correctly: {(res.viterbi() == train['state'].dropna()).mean():.1%}")

# Machines still in service have no labels at all.
now = res.apply(running["health"])
ahead = now.get_forecast(30).regime_probabilities.groupby("sequence").last()
report = now.filtered_marginal_probabilities.groupby("sequence").last()
print(report.assign(failing_in_30_cycles=ahead["failing"]).round(2))

res.plot_regimes(sequence=0).savefig("fleet.png", dpi=110)
