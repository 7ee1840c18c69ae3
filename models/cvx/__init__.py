"""Reading a cvxpy model. cvxpy is slow to import, so it is imported on use."""
