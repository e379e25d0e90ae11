"""How the main solvers' arrays are held, and the kernels that step them."""
