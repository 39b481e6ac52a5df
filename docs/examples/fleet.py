"""How long will this engine last? Simulated ones, known only to begin healthy and end failing."""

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
remaining = (fleet["state"] != "failing").groupby("sequence").sum() - 70  # at the 70th row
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
life = now.time_to("failing", within=30, alpha=0.2).groupby("sequence").last()
print("\nCycles until failing, with an 80% interval and the chance of it within 30:")
print(life.assign(actual=(remaining + 1).clip(lower=0)).round(2))

res.plot_regimes(sequence=0).savefig("fleet.png", dpi=110)
