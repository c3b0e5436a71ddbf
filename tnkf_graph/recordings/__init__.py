"""From users' files to signals. Nothing here imports the mathematics."""
