"""A fit that predicts: ridge and k by cross-validation, a proved support, and a link to y."""
