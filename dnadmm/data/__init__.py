"""A site's rows: `readers` turn a file into a `Dataset`, and `design` turns that into a design matrix."""
