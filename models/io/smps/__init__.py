"""The SMPS format: a core, a time and a stoch file."""
