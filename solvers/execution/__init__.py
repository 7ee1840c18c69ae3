"""How a solve runs: its limits of time and gap, its threads and its processes."""
