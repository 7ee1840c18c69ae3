"""Programs as solvers take them: trees, extensive forms, CVaR and the HiGHS model."""
