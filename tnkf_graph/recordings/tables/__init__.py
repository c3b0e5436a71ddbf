"""The careful parser that text files and worksheets share."""
