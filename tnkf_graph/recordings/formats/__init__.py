"""One file for each format, each of which yields named columns."""
