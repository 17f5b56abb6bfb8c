"""A quadratic program with only equalities, solved as one banded linear system."""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee

from dro_edl_perception.arrays import FloatArray, IntArray


class FreeStep:
    """Minimises ½ xᵀHx + gᵀx with Ax = b over the `free` variables, and leaves the others 0.

    The matrices give only their sparsity patterns, and `hessian` only its upper triangle. Each step
    of a plan touches only the next, so the KKT matrix can be ordered into a narrow band.
    """

    def __init__(
        self, hessian: sparse.csc_matrix, equalities: sparse.csc_matrix, free: IntArray
    ) -> None:
        self._size = variables = hessian.shape[0]
        upper, lower = _numbered(hessian, 0), _numbered(equalities, hessian.nnz)
        whole = sparse.bmat([[upper + sparse.triu(upper, 1).T, lower.T], [lower, None]], "csr")
        kept = np.concatenate([free, variables + np.arange(equalities.shape[0])])
        self._order = kept[reverse_cuthill_mckee(whole[kept][:, kept], symmetric_mode=True)]
        ordered = whole[self._order][:, self._order].tocoo()
        self._width = width = int(np.abs(ordered.row - ordered.col).max())
        self._sources = ordered.data - 1
        # LAPACK's band storage, with room for the pivoting's fill-in.
        self._cells = ordered.col * (3 * width + 1) + 2 * width + ordered.row - ordered.col

    def __call__(
        self, hessian: FloatArray, gradient: FloatArray, equalities: FloatArray, values: FloatArray
    ) -> FloatArray | None:
        """The matrices come as their non-zeros. None if the system is singular."""
        band = np.zeros((len(self._order), 3 * self._width + 1))
        band.ravel()[self._cells] = np.concatenate([hessian, equalities])[self._sources]
        sides = np.concatenate([-gradient, values])
        *_, solution, singular = lapack.dgbsv(
            self._width, self._width, band.T, sides[self._order], overwrite_ab=True
        )
        whole = np.zeros(len(sides))
        whole[self._order] = solution
        return None if singular else whole[: self._size]


def _numbered(matrix: sparse.csc_matrix, first: int) -> sparse.csc_matrix:
    """The same pattern, whose entries count on from `first` + 1."""
    numbers = first + 1 + np.arange(matrix.nnz)
    return sparse.csc_matrix((numbers, matrix.indices, matrix.indptr), matrix.shape)
