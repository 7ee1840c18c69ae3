"""The one search of a cost's tails, which estimates, variance shares and certificates all use.

`search.TailSearch` is the entry. Everything here works in normal coordinates z = Φ⁻¹(u).
"""
