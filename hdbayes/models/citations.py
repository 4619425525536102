"""The sources that the methods paragraphs cite."""

HERNANDEZ_LOBATO_2013 = (
    "Hernández-Lobato D, Hernández-Lobato JM, Dupont P (2013). Generalized spike-and-slab "
    "priors for Bayesian group feature selection using expectation propagation. Journal of "
    "Machine Learning Research 14: 1891-1945."
)
JOHNSON_2000 = (
    "Johnson N (2000). Expanding the capabilities of Bayesian regression with interactions "
    "and smooth effects. MSc thesis, University of British Columbia."
)
LI_2007 = (
    "Li L (2007). Bayesian classification and regression with high dimensional features. "
    "PhD thesis, University of Toronto."
)
LI_2010 = (
    "Li L (2010). Avoiding bias from feature selection with F-statistic for classification "
    "based on high-dimensional features. Manuscript of 3 March 2010."
)
LI_NEAL_2008 = (
    "Li L, Neal RM (2008). Compressing parameters in Bayesian high-order models with "
    "application to logistic sequence models."
)
