"""Formulas and filters arrive over the network, so they are parsed into a syntax tree and never run as code.

`tokens` and `parser` turn text into the nodes of `tree`, within limits on its length and depth.
`expressions` checks that a tree holds only the arithmetic and the conditions that are offered.
`values` computes an expression in each row, and `decimals` restores the decimals by which it compares.
`variables` reads what a term is made of: a column, a factor, an expression or one of the `splines`.
`terms` expands `+ - : * / ^` into a list of terms, and codes the factors of each term as R does.
`formula_and_filter` is the way in: it reads a complete formula or filter.
"""
