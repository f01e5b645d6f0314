"""Tables and matrices in files. docs/files.md describes what is read and how."""
