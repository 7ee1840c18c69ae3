"""The Panel dashboard and the command line."""
