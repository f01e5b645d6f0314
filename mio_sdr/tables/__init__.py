"""Tables and matrices: what is read is in docs/files.md, and what is made of it in tables.md."""
