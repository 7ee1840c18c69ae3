"""A model's stages as TeX, cut short where they are large."""
