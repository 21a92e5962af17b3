"""Tolerances that several modules share, each with its reason.

`roundoff` and `rank_tolerance` are in the contract. A "roundoff" below is that of one row: see
docs/proof.md.
"""

# What may be claimed

# A function's `upper_bound` is at most this share above its error, plus rounding. A filter's may be
# three times as far, which is still within the promised 0.1%.
UPPER_GAP = 2.0**-12
# A constraint holds if it is off by no more roundoffs: x is rounded, and so was the right side.
FEASIBLE_ROUNDOFFS = 4.0
# Constraints conflict only by more. It is below the last, so that one of the two always applies.
CONFLICT_ROUNDOFFS = 2.0
# A fit is exact within the first. Within the second, solving on could gain nothing.
EXACT_ROUNDOFFS, NOISE_ROUNDOFFS = 2.0, 0.25
# `verify` grants an exact fit more, so that those of the reference and of other machines pass.
GRANTED_EXACT_ROUNDOFFS = 4.0
# The gap is rounding within the first at once, and within the second when all else has been tried.
TIGHT_ROUNDOFFS, LOOSE_ROUNDOFFS = 2.0, 12.0
# Large multipliers that cancel could explain any gap, so constraints count for at most this many
# times the data's rounding.
CONSTRAINT_ROUNDING = 2.0**16
# However large x is, no constraint is broken by this share of its own scale.
BROKEN_SHARE = 2.0**-10
# However large x is and however wide rtol, the error is not understated by this share.
ERROR_DIGITS = 1e-4
# x is needlessly large if a better one has a roundoff so many times smaller.
NEEDLESS_SIZE = 2.0**16
# Of the largest target: so little is put down to rounding with no question about the size of x.
SLIGHT_GAP = 1e-6

# Proofs

# The share of rtol that the multipliers' imbalance may cost, before they are refined further.
PROOF_SHARE = 1e-4
# A certificate's reach over the least, so that it passes where that is rounded in another way.
SPARE_REACH = 1.125
# `verify` takes multipliers whose norm is so near to 1, and the solver keeps within half of that.
# No bound rests on it.
NORM_SLACK = 1e-9

# The last resort of both the solver and the proof: decimal arithmetic of so many digits. Up to so
# many columns it takes a few seconds at most.
LONG_DIGITS, FEW_COLUMNS = 76, 40

# Scans

# Rounding is judged row by row once the largest row's could use up this share of rtol.
ROW_BY_ROW = 1 / 16
# An error within so many of the largest roundoff may be all rounding, so every row is examined.
NEAR_ROUNDING = 64
# A roundoff is a bound. This share of it is the usual rounding.
USUAL_ROUNDING = 1 / 16

# Rank and coordinates

# Reciprocal condition numbers of the Gram matrix. Above the first, scaling the columns is enough.
# Above the second, its Cholesky factor orthogonalizes them, and the rank is beyond doubt.
SCALING_SUFFICES, CHOLESKY_SUFFICES = 2e-5, 1e-10
# A column this much smaller in the rows at hand than in the whole is left to the pivoted QR.
FAINT_COLUMN = 1e-6
# A row this many times the usual is a weight in disguise, and must not decide the rank either.
HEAVY_ROW = 2.0**16
# Weights within this ratio cost the coordinates of the plain rows few digits.
MILD_WEIGHTS = 1e3
# A new row this large, where the others are about 1, spoils the coordinates.
HIGH_LEVERAGE = 1e3
# From the root mean square of a dependence on a sample to its maximum over all rows.
DEPENDENCE_SLACK = 16.0
# A sparse normal matrix sees no smaller pivot clearly. Its column is then tested for dependence.
SUSPECT_PIVOT = 1e-8

# Exchange steps

# A vertex is optimal if no row exceeds its level by this share: near the drift of its inverse.
VERTEX_RTOL = 1e-11
# Pivots below this share of the largest are rounding. The second is tried before giving up.
SMALLEST_PIVOT, LAST_RESORT_PIVOT = 1e-9, 1e-14
# Multipliers this far below 0 mean that rounding has ruined the basis.
LOST_BASIS = 1e-7
# An LU pivot of a guessed basis below the first suggests alike rows. Below the second they are.
SHAKY_PIVOT, SINGULAR_PIVOT = 1e-6, 1e-10
# A constraint that is met only loosely is scaled up, by at most this, to stay above the pivots.
STRICTEST = 2.0**16
# Exchange steps that gain need under ten a column. Past this many, the interior point takes over.
STEPS_PER_COLUMN = 40
# The compiled loop hands back a vertex with a larger inverse, whose rank needs a real decision,
# or with a smaller multiplier, which may be a tie.
LARGEST_INVERSE, SMALLEST_MULTIPLIER = 1e7, 1e-11

# The interior point

# Its own gap, as a share of rtol. The rest is left for the proof.
INTERIOR_SHARE = 1 / 32
# Of the starting residual: steps below it are rounding, and a new round must refine them.
INTERIOR_ROUNDING = 1e-14
# Added to the normal matrix's diagonal, as a share: just above the rounding of its factorization.
RIDGE = 2e-15
# Working by rows loses the digits of the diagonal's range. Regularization keeps it above this.
DIAGONAL_RANGE = 1e-11
# Equalities are rows with this many times the usual weight, and their multipliers do the rest.
EQUALITY_WEIGHT = 1e7
# A level this many times the first error of the light rows is set by the heavy ones.
OUTGROWN = 1e3
# A bound this many times the residual away is left out of a round, and x is clipped to it.
FAR_BOUND = 1e12
# Multipliers that have grown by this much are tried as a proof that the constraints conflict.
DIVERGENCE = 1e7
# Light rows share one weight until that costs a step this share of its accuracy.
LAZY_ERROR = 0.2

# Ties

# A row that moves by less than this share of its size counts as fixed.
FIXED = 1e-9
# A residual this share below the optimum is not active.
INSIDE = 1e-6
