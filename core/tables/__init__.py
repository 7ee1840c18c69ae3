"""Tables as people keep them, and how their cells become scenarios."""
