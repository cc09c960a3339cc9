# %% [markdown]
# # Which copula fits daily returns?
#
# The `arch` package ships daily prices of the S&P 500, the NASDAQ and WTI oil, from Yahoo
# Finance and FRED. Volatility clusters in time, so each series is filtered with GARCH first.

# %%
import matplotlib.pyplot as plt
import pandas as pd
from arch import arch_model
from arch.data import nasdaq, sp500, wti

import jaxcop as jc

jc.enable_cache()  # a second run compiles nothing

prices = pd.DataFrame(
    {
        "S&P 500": sp500.load()["Adj Close"],
        "NASDAQ": nasdaq.load()["Adj Close"],
        "WTI": wti.load()["DCOILWTICO"],
    }
).dropna()
returns = 100 * prices.pct_change().dropna()
residuals = returns.apply(lambda r: arch_model(r, dist="t").fit(disp="off").std_resid)

# %% [markdown]
# Each comparison prints a table of nine families and a verdict. The first one compiles them,
# which takes most of its time. The picture has the best model's density over the data.

# %%
figure, panels = plt.subplots(2, 2, figsize=(9, 7.4), height_ratios=[5, 3], layout="constrained")
pairs = [residuals[["S&P 500", other]] for other in ("NASDAQ", "WTI")]
for x, ax in zip(pairs, panels[0], strict=True):
    table = jc.compare(0, x, block_length="auto", n_resamples=199)  # the rows are in time order
    print(table, end="\n\n")
    jc.plot.contours(table.best, x, ax=ax)

# %% [markdown]
# Both verdicts end by saying that the dependence moves, and with the call that follows it.

# %%
for x, ax in zip(pairs, panels[1], strict=True):
    moving = jc.fit(jc.StudentT, x, dynamics="dcc")
    print(moving, end="\n\n")
    jc.plot.dynamics(moving, ax=ax)

figure.savefig("quickstart.png", dpi=100)
print("The picture is in quickstart.png.")
