"""Turn a study and a site's design matrix into a problem for the solver, and its optimum into a model.

The solver does not work in the files' units. The columns are centred and scaled by their pooled `moments`
(see `scaling`), and nearly collinear ones may first be replaced by combinations (`dependence`, `basis`).
Throughout, x is the solver's vector of coefficients in those coordinates. It has one block for each target or
class, and each block has q entries: one for each column, with any intercept last.
"""
