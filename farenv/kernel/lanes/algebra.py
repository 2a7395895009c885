"""Small complex matrix operations, each on the matrices of all lanes at once."""

from farenv.kernel.lanes.compiling import inner
from farenv.kernel.lanes.functions import add_product, conj, pair, power, sqrt, zero
from farenv.kernel.lanes.values import Matrix, View


@inner
def product(out: Matrix, a: View, b: View) -> None:
    """out = A B. Working in 2 × 2 tiles halves the loads; an odd last row or column is done twice."""
    for i in range(0, out.rows, 2):
        below = i + (i + 1 < out.rows)
        for j in range(0, out.columns, 2):
            right = j + (j + 1 < out.columns)
            s00, s01 = a[i, 0] * b[0, j], a[i, 0] * b[0, right]
            s10, s11 = a[below, 0] * b[0, j], a[below, 0] * b[0, right]
            for k in range(1, a.columns):
                s00, s01 = add_product(s00, a[i, k], b[k, j]), add_product(s01, a[i, k], b[k, right])
                s10, s11 = add_product(s10, a[below, k], b[k, j]), add_product(s11, a[below, k], b[k, right])
            out[i, j], out[i, right], out[below, j], out[below, right] = s00, s01, s10, s11


@inner
def whiten(matrix: Matrix, inverse: Matrix, weight: float) -> None:
    """Replace A by L^-1 A and write the lower triangular L^-1 to `inverse`, where L L^H = I + weight A A^H.

    This is modified Gram-Schmidt on the rows of [√weight A, I]. Forming A A^H instead would lose the I,
    which stands for the noise, at high SNR. The upper half of `inverse` must be zero.
    """
    for i in range(matrix.rows):
        for k in range(i):
            inverse[i, k] = 0.0
        inverse[i, i] = 1.0
    for j in range(matrix.rows):
        square = zero(matrix)
        for k in range(matrix.columns):
            square += power(matrix[j, k])
        square *= weight
        for k in range(j + 1):
            square += power(inverse[j, k])
        shrink = 1.0 / sqrt(square)
        for k in range(matrix.columns):
            matrix[j, k] *= shrink
        for k in range(j + 1):
            inverse[j, k] *= shrink
        for i in range(j + 1, matrix.rows):
            overlap = pair(zero(matrix), 0.0)
            for k in range(matrix.columns):
                overlap += matrix[i, k] * conj(matrix[j, k])
            overlap *= weight
            for k in range(j):
                overlap += inverse[i, k] * conj(inverse[j, k])
            for k in range(matrix.columns):
                matrix[i, k] = add_product(matrix[i, k], -overlap, matrix[j, k])
            for k in range(j + 1):
                inverse[i, k] = add_product(inverse[i, k], -overlap, inverse[j, k])
