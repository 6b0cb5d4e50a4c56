"""The report of a run: its numbers, its figures, and the page that holds them."""
