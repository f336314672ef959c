"""A page on this machine in which a scenario runs, and can be changed."""
