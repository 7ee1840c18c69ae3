"""Importance sampling, all of it on the standard normal coordinates z = Φ⁻¹(u)."""
