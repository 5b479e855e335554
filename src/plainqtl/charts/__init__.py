"""Charts and listings as plain data, and their drawing as SVG or as an image file."""
