"""The solvers behind the interfaces of other libraries."""
