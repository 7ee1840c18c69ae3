"""Convex stages as conic programs: compiled once, solved by Clarabel, and checked."""
