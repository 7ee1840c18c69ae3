"""Which variables matter: shares, dual heuristics, padding and factorisations."""
