"""From observations to a distribution: the rows themselves, or a model fitted to them."""
