"""The densities of the `tilted` sampler, and the pilots that fit them."""
