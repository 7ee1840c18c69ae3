"""The L-shaped method: its loop, its master problem and its cuts."""
