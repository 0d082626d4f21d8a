"""Every tolerance that can change what a result says. The manual's table lists the same."""

from fractions import Fraction

# The default of `tol`: an interior-point solver reaches it on data that is scaled well.
TOL = 1e-5
# The default of `feastol`: the absolute violation of an equation at a point that is not proved.
FEASTOL = 1e-6
# Such a violation must also be this small beside the equation's terms, as rounding would be.
RELATIVE_VIOLATION = Fraction(1, 10**9)
# A proved point, or an optimiser in a complete list, is this close to the reported one, relative
# to its size or to 1. That is the rounding of a double.
ROUNDING = Fraction(1, 2**52)
# Points whose values differ by less than this share of the gap to aim for are listed together:
# symmetric optimisers differ that way when the data was rounded.
TIE = 0.02
