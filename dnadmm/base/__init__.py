"""Every other folder builds on this one: errors, limits, names, column types, files, locks and SQLite."""
