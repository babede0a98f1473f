"""Each module here defines one command, or a few that belong together.

The docstring of a command's function is its `--help`.
"""
