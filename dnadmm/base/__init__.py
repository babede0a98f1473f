"""What every other folder rests on: errors, limits, names, column types, files, locks and SQLite."""
