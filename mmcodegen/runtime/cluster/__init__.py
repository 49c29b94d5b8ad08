"""PDEs on PETSc and MPI. Importing this package does not import those."""
