"""A standing consortium on this machine, with made-up patients, for an analyst to try alone."""
