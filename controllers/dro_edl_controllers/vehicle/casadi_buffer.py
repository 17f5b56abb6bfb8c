"""Calling CasADi functions without converting their arguments."""

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from dro_edl_perception.arrays import FloatArray


class BufferedFunction:
    """A CasADi function that reads and writes NumPy arrays in place.

    A matrix with one column a step appears as an array with one row a step. A sparse one appears
    as its non-zeros. Each call overwrites the results of the last.
    """

    def __init__(self, function: ca.Function) -> None:
        self._function = function
        self._buffer, self._evaluate = function.buffer()
        self._arguments = [_array(function.sparsity_in(i)) for i in range(function.n_in())]
        self.results = [_array(function.sparsity_out(i)) for i in range(function.n_out())]
        for index, array in enumerate(self._arguments):
            self._buffer.set_arg(index, array.reshape(-1).data)
        for index, array in enumerate(self.results):
            self._buffer.set_res(index, array.reshape(-1).data)

    def __call__(self, *arguments: ArrayLike) -> list[FloatArray]:
        for array, argument in zip(self._arguments, arguments, strict=True):
            array[...] = argument
        self._evaluate()
        return self.results

    def __reduce__(self) -> tuple[type, tuple[ca.Function]]:
        return type(self), (self._function,)  # A copy needs buffers of its own.


def _array(sparsity: ca.Sparsity) -> FloatArray:
    if sparsity.is_dense() and sparsity.size2() > 1:
        return np.zeros((sparsity.size2(), sparsity.size1()))
    return np.zeros(sparsity.nnz())
