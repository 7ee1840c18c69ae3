"""Stratified filtered sampling (Rush, Mulvey, Mitchell and Willemain)."""
