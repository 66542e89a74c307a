"""A verification as text and as a web page.

Start with `text`, whose tables `page` uses too. `figures` draws the pictures of the page.
"""
