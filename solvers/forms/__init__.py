"""Programs in standard form: trees, the extensive form, and solving and checking one program."""
