"""Gill and Casella's Figures 2 and 4 on their rugged surface: python samplers/travels.py

It writes travels.png and diagnostics.png to the current folder.
"""

import electmodels as em

em.samplers.plot_travels().savefig("travels.png")
posterior = em.samplers.sample(em.samplers.rugged_logdensity, [0.8, 0.8], seed=0)
em.samplers.plot_diagnostics(posterior).savefig("diagnostics.png")
