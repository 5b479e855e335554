"""Pictures of results, and the HTML pages that hold them."""
