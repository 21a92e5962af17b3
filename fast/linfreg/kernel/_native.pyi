from collections.abc import Callable
from typing import Any

from linfreg_reference.contract.arrays import Indices, Matrix, Vector

# These have the signatures and the meaning of their stand-ins.
from .sides import side_aims as side_aims
from .sides import side_move as side_move
from .sides import side_products as side_products
from .sides import side_step as side_step
from .sides import side_stiffness as side_stiffness
from .sides import side_weights as side_weights

def column_sizes(C: Matrix, weights: Vector | None, sizes: Vector, /) -> None:
    """Write the largest weighted magnitude of each column."""

def scan(
    C: Matrix,
    d: Vector | None,
    weights: Vector | None,
    x: Vector,
    first: int,
    last: int,
    level: float,
    worst_rows: Indices,
    worst: Vector,
    sizes: Vector | None,
    /,
) -> float:
    """The largest residual of these rows. Writes each group's worst, and raises `sizes`."""

def accurate_dense(A: Matrix, x: Vector, out: Vector, carry: Vector, /) -> None:
    """Add A x to `out`, as if in twice the precision."""

# These take a CSR matrix first, as its indptr, indices, data and number of columns.
def csr_sizes(*matrix_of_columns_and_sizes: Any) -> None:
    """Write the largest magnitude in each column, or in each row."""

def csr_scaled(*matrix_rows_columns_and_out: Any) -> None:
    """Write each entry times the factors of its row and its column. Either may be None."""

def csr_times(*matrix_transposed_x_and_out: Any) -> None:
    """Write the product of x with the matrix, or with its transpose."""

def csr_rows(*matrix_rows_and_new_matrix: Any) -> None:
    """Copy these rows to the new matrix, whose indptr has been set."""

def csr_transposed(*matrix_and_new_matrix: Any) -> None:
    """Write the transpose to the new matrix."""

def propagate(*matrix_h_equalities_sweeps_margin_ends_trail_and_y: Any) -> None:
    """Tighten the bounds `ends` by the rows. If they then conflict, add the multipliers to y."""

def accurate_sparse(*matrix_transposed_x_out_and_carry: Any) -> None:
    """As `accurate_dense`, for the matrix or for its transpose."""

def exchange(
    columns: Matrix,
    b: Vector,
    slot_row: Indices,
    slot_sign: Vector,
    H: Matrix,
    z: Vector,
    scratch: Vector,
    data_end: int,
    equality_end: int,
    count: int,
    rtol: float,
    atol: float,
    smallest_pivot: float,
    max_steps: int,
    /,
) -> tuple[int, int]:
    """Update the basis, its inverse and z in place. Returns the outcome and the steps taken."""

def loop(
    C: Matrix,
    d: Vector,
    weights: Vector | None,
    bounds: Matrix | None,
    start: Indices | None,
    reals: Vector,
    integers: Indices,
    rtol: float,
    tolerances: bytes,
    pause: Callable[[int, float, float], object] | None,
    scan: Callable[[bytes, float, int, int], tuple[float, Indices, Vector | None]] | None,
    /,
    *constraints: Any,
) -> Any:
    """Run the loop on one problem, or on a stack of them.

    The constraints, if there are any, are G, h and how many of their rows are equalities.

    engine/compiled.py says what `reals` and `integers` get. For one problem it also returns the
    error, the bound, the steps and the passes.
    """

def confirm(
    C: Matrix, d: Vector, weights: Vector | None, bounds: Matrix | None, /, *claims: Any
) -> bool:
    """Whether all claims of a usual fit hold. verification/compiled.py lists them."""

# These take the five arrays of engine/sparse/runs.py first.
def run_pairs(*runs_stride_and_out: Any) -> None:
    """Write earlier·stride + later for each pair of columns in each run."""

def runs_times(*runs_transposed_v_and_out: Any) -> None:
    """Write B v, or add Bᵀv."""

def runs_gram(*runs_weights_slots_and_values: Any) -> None:
    """Add the lower triangle of BᵀWB to `values`, each pair to its slot."""

def band_factor(band: Matrix, /) -> bool:
    """Factor a band of up to 9 diagonals in place. Returns whether it is positive definite."""

def band_solve(band: Matrix, v: Vector, x: Vector, /) -> None: ...
def cone_rows(columns: Matrix, pair: Matrix, boosts: Matrix, m: int, turned: Matrix, /) -> float:
    """Write the scaling, and the weighted rows of the normal matrix. Returns what its last
    diagonal entry gets besides."""

def cone_step(
    columns: Matrix,
    pair: Matrix,
    boosts: Matrix,
    m: int,
    upper: Matrix,
    short: Vector,
    du: Vector,
    passes: int,
    share: float,
    /,
) -> float:
    """With that matrix's Cholesky factor, write `du` and move `pair`. Returns the step's length,
    or 0 if it left a cone."""

def turns(f: Vector, lags: Vector, out: Matrix, /) -> None:
    """Write exp(2πi·f·lag), with a row for each lag and two columns for each f."""

def tops(f: Vector, band: Indices, error: Vector, places: Indices, vertices: Vector, /) -> int:
    """Write the error's local peaks in each band, and their parabolas' tops. Returns how many."""
