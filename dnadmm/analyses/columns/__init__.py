"""How the sites agree on the columns and levels of a study, before any analysis of their rows."""
