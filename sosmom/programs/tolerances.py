"""The tolerances of programs that a user can observe. None of them enters a proved claim."""

# The residual of an SOS identity that counts without a proof, on data whose largest coefficients
# are near 1. An interior-point solver reaches it where the Gram matrices are singular.
IDENTITY = 1e-8
# The same for the equalities and least eigenvalues of pseudo-moments behind a bound that is not
# proved. They converge more slowly than the identity.
PSEUDO_MOMENTS = 1e-6
# Far out, the error of the unknowns outgrows every margin that lower terms give. There, where the
# highest terms outweigh the others by this, a dip within that error does not refute an identity
# that is not proved. Anywhere else, and for a form or a quadratic, any dip does.
FAR_OUT = 100
# How far the atoms of a flat moment matrix may miss their support, in scaled variables, and still
# be shown. Atoms are accurate to about the square root of the solver's error.
FLAT_ATOMS = 1e-4
