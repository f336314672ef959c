"""The co-simulation master. It knows FMUs and blocks, and nothing of what they model."""
