"""Distributions as maps from the unit cube: marginals, joint parts, processes, their notation."""
