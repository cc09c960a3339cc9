# %% [markdown]
# # Which copula fits daily returns?
#
# The `arch` package ships daily prices of the S&P 500, the NASDAQ and WTI oil, from Yahoo
# Finance and FRED. Volatility clusters in time, so each series is filtered with GARCH first.

# %%
import pandas as pd
from arch import arch_model
from arch.data import nasdaq, sp500, wti

import jaxcop as jc

prices = pd.DataFrame(
    {
        "S&P 500": sp500.load()["Adj Close"],
        "NASDAQ": nasdaq.load()["Adj Close"],
        "WTI": wti.load()["DCOILWTICO"],
    }
).dropna()
returns = 100 * prices.pct_change().dropna()
residuals = returns.apply(lambda r: arch_model(r, dist="t").fit(disp="off").std_resid)
print(jc.kendall_tau(residuals))

# %% [markdown]
# The first comparison compiles each family, which takes most of its time. The second reuses that.

# %%
print(jc.compare(0, residuals[["S&P 500", "NASDAQ"]]))

# %%
print(jc.compare(0, residuals[["S&P 500", "WTI"]]))
