"""A fitted model as a plain value, with its file and its summary."""
