"""Matrix decompositions that do not give up.

NumPy uses divide-and-conquer routines, which can fail to converge on an ordinary matrix of low
rank. Each function here then falls back on LAPACK's QR iteration, which is slower and surer.
"""

from typing import cast

import numpy as np
from scipy import linalg

from rsim.arrays import Floats


def svd(matrix: Floats) -> tuple[Floats, Floats, Floats]:
    """The thin singular value decomposition."""
    try:
        return np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:
        left, singular, right = linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")
        return left, singular, right


def eigh(symmetric: Floats) -> tuple[Floats, Floats]:
    """The eigenvalues in rising order, and the eigenvectors as columns."""
    try:
        return np.linalg.eigh(symmetric)
    except np.linalg.LinAlgError:
        values, vectors = linalg.eigh(symmetric, driver="ev")
        return values, vectors


def least_squares(matrix: Floats, target: Floats, cutoff: float) -> Floats:
    """Singular values under `cutoff` times the greatest count as zero."""
    try:
        return cast(Floats, np.linalg.lstsq(matrix, target, cutoff)[0])
    except np.linalg.LinAlgError:
        return cast(Floats, linalg.lstsq(matrix, target, cutoff, lapack_driver="gelss")[0])


def pseudo_inverse(matrix: Floats, cutoff: float = 1e-15) -> Floats:
    """The `cutoff` is as for `least_squares`, and its default is NumPy's."""
    try:
        return cast(Floats, np.linalg.pinv(matrix, cutoff))
    except np.linalg.LinAlgError:
        return least_squares(matrix, np.eye(len(matrix)), cutoff)
