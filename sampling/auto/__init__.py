"""The sampler that chooses among the others."""
