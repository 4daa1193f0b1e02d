"""What the papers print wrongly, beyond the cells of their tables. The package follows the right reading."""

MISPRINTS = {
    "Ahn et al.": ("Equation (8) omits states. Each level from h to z has the counters 0 to pen, as Example 2 shows.",),
    "Oh et al.": (
        "Inequality (14) points the wrong way. The shared table's HMSE is the smaller one.",
        "Lemma 4(i) has a stray factor theta in its denominator. Equation (A.1) is right.",
        "Appendix A calls the objective convex. It is convex in the table and in the rates, but not in both together.",
    ),
    "Asmussen": ("In equation (8) the power of rho is n - 1, as the sentence after it requires.",),
    "Boucher": (
        "The methods of artificial history are named twice, in different orders. The package follows section 4.2, and "
        "takes the expected claims of the window from section 4.1.1.",
    ),
    "Park et al.": (
        "The text has Poisson accident counts, given a gamma effect. The tables need negative binomial counts of shape "
        "0.5.",
        "The text has a mean loss of exp(14) / 1,000, in units of 10,000 won. The tables need exp(14) / 10,000.",
    ),
}
