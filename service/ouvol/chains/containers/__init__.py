"""From a file's bytes to rows of text: CSV, JSON or a workbook."""
