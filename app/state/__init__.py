"""The settings, the address and saved studies; from settings to a model."""
