"""Where a function's variance comes from, and control variates that remove it."""
