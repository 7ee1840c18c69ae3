"""One linear stage for a batch of scenarios: blocks, basis reuse and warm simplex."""
