"""Summary figures by Cheng Ly and Gary Marsat, against which ours are set. Rates are in Hz.

They are from Ly & Marsat (2018), or summarise the files at github.com/chengly70/FeedforwardELLModel.
Tables are keyed by the stimulus frequency.
"""

FREQUENCIES = (5, 120)

RECORDED_CELLS = 15
RECORDED_MEAN = {5: 23.65, 120: 23.63}
RECORDED_SD = {5: 3.82, 120: 12.29}
RECORDED_BLOCKED_MEAN = {5: 24.22, 120: 24.30}
RECORDED_BLOCKED_SD = {5: 6.94, 120: 7.26}

# The caption of Fig. 2, and the text beside it.
MODEL_MEAN = {5: {"E": 8.5, "I": 19.4, "P": 25.4}, 120: {"E": 9.1, "I": 14.1, "P": 26.8}}

# The caption of Fig. 3: the best values on the authors' mesh of ϱ.
FITTED_CORRELATION = {5: 0.9, 120: -0.2}

# The SD of the simulated cells behind Fig. 3A.
SIMULATED_CORRELATIONS = (-0.9, -0.2, 0.0, 0.5, 0.9)
SIMULATED_SD = {5: (12.71, 10.21, 9.35, 6.81, 3.82), 120: (15.34, 12.30, 11.25, 8.10, 4.26)}

# What the figures of Appendices B and C show.
TUNING_FREQUENCIES = (3.75, 33.75, 63.75, 93.75, 123.75)
SCATTER_CORRELATIONS = (-0.2, 0.0, 0.9)
TUNED_SIGMA_THETA = 0.2  # in the authors' code; the paper prints 0.1
