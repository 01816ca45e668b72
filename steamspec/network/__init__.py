"""A spec compiled to variables, equations and instruments, in SI units."""
