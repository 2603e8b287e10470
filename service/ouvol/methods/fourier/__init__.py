"""Prices from the transform v(u) = E[(S_T / F)^(1/2 + iu)], for any sigma."""
