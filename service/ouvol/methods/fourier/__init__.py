"""Prices from the Fourier transform of the log stock, v(u) = E[(S / forward)^(1/2 + iu)].

    method, band, batch               divide a request into bands of similar lives
    lewis, spectrum                   the integral over u, and its adaptive quadrature
    schobel_zhu                       v in closed form, for sigma = y
    elements, mesh, grid              v for any sigma: its equation, on spectral elements in y
    stepping, pade, timetable         that equation's time steps
    sampling                          interpolation of v between crowded lives
    jump_factor, jump_spectrum        what jumps multiply v by, and panels fine enough for that
    merton                            jumps on a volatility that is not random
    digital, swaps, forward_start     the other contracts; delayed and escrowed serve the last
    sensitivities, variance_slopes    Greeks

A level is a resolution in y and time; the gap between two levels bounds the error. A sweep is one
solution of v's equation from now to the last life.
"""
