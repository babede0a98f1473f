"""Regression: a linear, generalised linear or Cox model of the pooled rows."""
