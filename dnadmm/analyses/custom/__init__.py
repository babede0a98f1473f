"""A user's own objective: each site brings a loss, and all bring the same penalty."""
