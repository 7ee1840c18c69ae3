"""One linear stage, solved for a batch of scenarios: independent blocks, bunching and warm simplex."""
