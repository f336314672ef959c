"""Pictures of results: matplotlib figures, the HTML page and the animation."""
