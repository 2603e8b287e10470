"""A book's value, its Greeks, its vega by expiry and its scenarios. It knows no method.

plan        the whole story: check and cost, price, differentiate, revalue, add up
pricer      one kind of contract's prices, from the request's method
pillars     at-the-money volatilities, and the factors on the variance that move them
vega        the prices' slopes by those factors
scenarios   the book's value at other spots, on a later day
"""
