"""The ANOVA decomposition of a batched function."""
