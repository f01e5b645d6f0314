"""Finding good supports, so that the search has a high threshold to prune by."""
