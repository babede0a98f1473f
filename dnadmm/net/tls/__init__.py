"""Mutual TLS between the members of a study, who are known by name and never by host."""
