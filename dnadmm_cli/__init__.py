"""This package is the `dnadmm` command.

`app` lists the commands, and `commands` has a module for each. A command imports what it needs only when it
runs, because every agent would otherwise spend time and memory on the imports of all the other commands.
"""
