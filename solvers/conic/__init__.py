"""Convex stages as conic data: compiled once, stacked for Clarabel, scaled and checked."""
