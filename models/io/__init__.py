"""Reading and writing files: tables of observations, and SMPS."""
