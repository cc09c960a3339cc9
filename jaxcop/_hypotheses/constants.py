"""The thresholds at which "auto" changes its choice or a test is flagged, and the fitted constants.

Effective rows are n(1 − |τ|)². Ties are measured as `Ties.displacement`.
"""

# The effective rows that multipliers need. They lack the statistic's O(1/n) bias, and their
# estimated slopes add variance, so with fewer they miss the level.
ROWS = 150.0
SHAPE_ROWS = 100.0  # extreme value, Archimedean and equality, whose simulations are approximate too
CONTRAST_ROWS = 300.0  # a contrast cannot pool its slopes, and rejects 2.5% of the time at 200
FIT_ROWS = 40.0  # corrected, a test of fit holds from about 10, but simulating is cheap so low
FIT_ROWS_A_COLUMN = 4.0  # a sum over many pairs varies so little that a small bias shows
LEAST_ROWS = 10.0  # where the linear form itself fails: tests of fit in time, and change points

PERMUTED = 128  # rows up to which a change point's exact test costs no more than multipliers
HALVED = 50  # rows below which a contrast's halves are too small: at 30, up to 8% are rejected
JOINT_COLUMNS = 4  # above these, hardly a row lies below another, so statistics go by pairs
WIDE = 8, 512  # columns and rows, above both of which the pairs' sums are most of a test of fit
POINTS = 128  # rows that then estimate each pair's sum, with a third of its own null deviation
SKETCH = 4096  # rows; the 95% point then varies by 1.3%, and by 3% from 1,000 replicates
SKETCHED_FROM = 5  # times the sketch's size: below that, a sketch saves too little
SPECTRAL_IN_SPACE = 1024  # rows; above two columns, a product with more rebuilds all its masks

TIES_IN_TIME = 0.07  # what dependent multipliers bear, such as 3% zeros in 1,500 rows
GUIDED_TIES = 5.0  # at which the choice of a guide starts to show in the level
LINKED_TIES = 3.0  # times 1 − |τ|, at which it shows that a guide links columns only in pairs

# Fitted to simulations. `correction=False` uses none of them.
SCALED_BELOW = 0.1  # the mean |U − V| below which Sₙ shrinks as its root; about τ = 0.7
LEAST_APART = 0.1  # ranks added to that mean, which is 0 for equal columns
TOUCHING_ROWS = 0.2  # taken to lie beside a row that is above all the lower ones
LIGHT_TAIL_POWER = 0.8  # of 1 + |skewness·z|, in a pair's correction for negative kurtosis
HEAVY_TAIL_WEIGHT = 1.5  # of a positive kurtosis; 1/3 for one term, but rare rows raise several
