"""All that touches the insides of Numba and LAPACK: compiling, vectors, threads."""
