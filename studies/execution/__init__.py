"""Where tasks run: local workers and the cluster."""
