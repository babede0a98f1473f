"""Formulas and filters. They arrive over the network, so they are parsed into a tree and never run as code.

tokens, parser   from text to a `tree`, within limits on its length and depth
expressions      the arithmetic and conditions that a tree may hold, and `values` what they come to in rows
decimals         the decimal that a number in single precision stands for, by which it is compared
variables        what a term is made of: a column, a factor, an expression or one of the `splines`
terms            the algebra of `+ - : * / ^`, and how R codes the factors of each term
whole            a formula's two sides, and a filter
"""
