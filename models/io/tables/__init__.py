"""Tables of observations, read as people save them, and the distributions made from them."""
