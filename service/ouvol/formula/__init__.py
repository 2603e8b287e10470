"""The expression language: reading, analysis and the interpreter."""
