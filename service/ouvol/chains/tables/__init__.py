"""From rows of text to a table with one option to a row."""
