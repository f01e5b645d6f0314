"""A fit's certificate: tying it to its table, and checking it against one."""
