"""Early exercise: its premium, and the rate and dividends that it hides."""
