"""Stochastic dual dynamic programming: noise, passes, policy and stopping."""
