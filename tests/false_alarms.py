"""How many false alarms chance allows."""

import scipy.special
import scipy.stats


def most_alarms(runs, alpha):
    return scipy.stats.binom.isf(1e-4, runs, alpha)
