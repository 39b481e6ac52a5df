"""Replay US GDP from 1980, with recession dates arriving four quarters late.

The data are revised figures, not real-time vintages, so this flatters what could have been
said at the time.
"""

from recessions import us_growth

from phmclar_sm import PHMCLARModel, backtest

data = us_growth()
recession = (data["phase"] == "recession").loc["1980Q1":]

late = backtest(
    PHMCLARModel(data["growth"], states=data["phase"]), "1980Q1", steps=4, label_delay=4, disp=True
)
print(late.scores().round(3))
print(late.nowcasts["recession"].loc["2007Q3":].round(2).to_string())

# Regimes without labels are sorted by mean growth, so regime 0 is the nearest to a recession.
blind = backtest(PHMCLARModel(data["growth"], k_regimes=2), "1980Q1", disp=True)

print("\nBrier score of the recession nowcast, on revised data:")
print(f"  labels four quarters late  {((late.nowcasts['recession'] - recession) ** 2).mean():.3f}")
print(f"  no labels                  {((blind.nowcasts[0] - recession) ** 2).mean():.3f}")
print(f"  a constant guess           {recession.var(ddof=0):.3f}")
