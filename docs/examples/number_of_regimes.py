"""How many regimes are there in US growth?"""

from recessions import us_economy

from phmclar_sm import select_order

chosen = select_order(us_economy()["growth"], k_regimes=[1, 2, 3], orders=[1, 2])
print(chosen.table[["llf", "aic", "bic"]].round(1))
print(f"\nBIC picks {chosen.k_regimes} regimes and order {chosen.order}:")
print(chosen.best.regime_summary().round(2).to_string())

test = chosen.best.test_k_regimes(repetitions=19, disp=True)  # to publish, take 199 or more
print(f"Against one fewer: a likelihood ratio of {test.statistic:.1f}, p = {test.pvalue:.2f}")
