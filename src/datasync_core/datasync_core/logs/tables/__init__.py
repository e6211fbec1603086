"""Logs that are delimited text, with or without a header."""
