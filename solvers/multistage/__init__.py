"""Stochastic dual dynamic programming (SDDP): the random process, the passes, the policy and stopping."""
