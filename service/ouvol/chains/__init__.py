"""From an option chain, as an exchange or a spreadsheet saved it, to a calibration request."""
