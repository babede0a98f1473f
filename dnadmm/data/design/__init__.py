"""From selected rows (a `Dataset`) to a design matrix. A fit and a prediction take the same way."""
