"""How many of my labels are wrong, and which?"""

from phmclar_sm import PHMCLARModel, PHMCLARProcess

truth = PHMCLARProcess(
    transition=[[0.9, 0.05, 0.05], [0.1, 0.85, 0.05], [0.1, 0.1, 0.8]],
    const=[0, 2, -2],
    ar=[[0.5], [-0.3], [0.2]],
    sigma2=[0.3, 0.5, 1],
    regimes=["steady", "high", "low"],
    label_error=0.3,
)
data = truth.simulate(2000, rng=0)
test = truth.simulate(10_000, rng=1)

for label_error in 0, "estimate":
    res = PHMCLARModel(data["y"], states=data["label"], label_error=label_error).fit()
    missed = (res.apply(test["y"]).viterbi() != test["state"].dropna()).mean()
    print(f"label_error={label_error!r}: {missed:.1%} of new rows decoded wrongly")

low, high = res.conf_int().loc["label_error"]
print(
    f"Share of wrong labels: {res.params['label_error']:.3f} (95% interval {low:.3f} to {high:.3f})"
)

suspects = res.suspect_labels().join(data["state"].rename("truth"))
print(suspects.head(8).round(3))
print(
    f"{len(suspects)} suspects, of which {(suspects['label'] != suspects['truth']).mean():.0%} are "
    "wrong"
)
