"""The first table of a paper.

cells        what a site counts and sums, for each column and group
suppression  what the root lets out of the totals
document     the result, as `table.json` holds it
layout       the same for a reader, and as records; `file` stores it
"""
