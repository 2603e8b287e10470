"""What a cell may hold: a number, a date or a symbol."""
