"""How many rounds each method needs. `paper` and `cases` are the commands; docs/speed.md has the figures.

case                          what is solved, over which graph: from `case_file`, `synthetic` or `experiments`
objective, reference          the same as plain arrays, and its optimum found without the product
baselines, dn_admm            the methods that need tuning, many settings at a time
grid, tuned                   the search for their best settings, and the file that keeps those
product, ablation             the product in the simulator, whole or with a mechanism switched off
counting                      the one rule that turns errors into a number of rounds
plots                         the figures

"The product" is dn-admm itself, as against the methods that are written out here. A "setting" is one choice
of a method's parameters. A "batch" has shape (agents, settings, p): each agent's estimate of the p
coefficients under each setting.
"""
