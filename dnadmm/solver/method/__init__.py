"""The mathematics of DN-ADMM at one agent. Nothing here knows of frames, trees or sites.

The pooled problem is to minimise Σ f(x) + g(x), where each agent has a loss f and all share the penalty g.
`docs/method.md` explains the method. These words mean the same in every module:

    p        the number of coefficients, which is the length of x
    metric   a positive diagonal matrix, held as a vector of shape (p,)
    root     the agent at the top of the spanning tree, which receives every sum
    check    one sum of all agents' losses and gradients, at points that the root has named
    anchor   the best point that any check has evaluated so far
    path     a run of fits under falling penalties, each of which begins where the last one ended

Every agent runs these:

    problem       what is minimised, and how the length of a step is judged
    coordinates   the standardised coordinates of x
    iteration     equations (27) and (28) of the paper
    newton        the matrix D of those equations, and the safeguard on a step
    tuning        their constants
    measuring     what a check sums of the Hessian
    solver        the object that joins the iteration to the checks

The root also runs these, once for each check:

    certificate   how far a point is from the optimum
    search        which point is the anchor, and which to evaluate next
    secants       the pooled Hessian as the gradients reveal it
    working_set   the pooled Hessian as the sites sum it, if they share curvature
    quadratic     the model of the pooled loss that either of those gives, whose matrix is in `matrices`
    active_set    the minimum of that model under an elastic net
    splitting     its minimum under any other penalty
    stall         when to give up
"""
