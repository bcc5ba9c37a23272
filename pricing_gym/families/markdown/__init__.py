"""A season of markdowns down a price ladder, in a market of unknown size."""
