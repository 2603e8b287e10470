"""Jumps in `qmc` and `euler`: Merton's series on each path of Y. No jump is drawn at random.

mixture      the law of the jumps to one expiry, as a mixture of normal laws
counts       that mixture, from the Poisson numbers of jumps
clusters     which of its components to merge
valuation    the conditional price under a mixture, and its pathwise Greeks
series       a coarse mixture and its correction; the price where volatility is not random
"""
