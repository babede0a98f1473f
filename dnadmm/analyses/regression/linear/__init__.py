"""Linear models: from a study and a site's columns to a problem, and from its optimum to a model."""
