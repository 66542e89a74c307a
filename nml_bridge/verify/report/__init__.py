"""A verification as text and as a web page."""
