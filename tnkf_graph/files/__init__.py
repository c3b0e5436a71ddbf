"""Reading recordings from users' files, and writing results."""
