"""Products of each lane's own matrix, taken from a shared table, with its own vectors."""

from jax import Array

from damavl_jax.lanes.kernel import materialize
from damavl_jax.lanes.ops import FEW_ROWS, count_up, dot, gather, lookup
from damavl_jax.lanes.runs import read_columns

_VECTOR = 16


def padded_width(rows: int, terms: int, width: int, vectors: int) -> int:
    """The width to give a table `[rows, terms, width]`, so that `weigh` is fastest."""
    padded = -(-width // _VECTOR) * _VECTOR
    return padded if _tall(rows, terms * width // padded, padded, vectors) else width


def _tall(rows: int, terms: int, width: int, vectors: int) -> bool:
    return rows > FEW_ROWS and width % _VECTOR == 0 and terms >= 2.5 * vectors


def weigh(table: Array, row: Array, operands: list[Array]) -> list[Array]:
    """Σ_n table[row, n, j] · operand[n, j or 0, m] for each operand, as `[J, M, lanes]`.

    Turning a matrix lanes-last costs more than multiplying by it. So with many terms the product
    is vectorised along j, one lane after another, and only the smaller result is turned.
    """
    _, shared, vectors, lanes = operands[0].shape
    rows, terms, width = table.shape
    if shared > 1 or not _tall(rows, terms, width, vectors):
        matrices = lookup(table, row)[:, :, None]
        return [materialize(dot(matrices, operand)) for operand in operands]
    matrices = materialize(gather(table, row)).swapaxes(0, 1)[:, :, None]
    size = vectors * width
    results = []
    for operand in operands:
        by_lane = materialize(dot(matrices, operand[:, 0].swapaxes(1, 2)[..., None]))
        columns = read_columns(by_lane.ravel(), count_up(lanes, 1) * size, size)
        results.append(materialize(materialize(columns).reshape(vectors, -1, lanes).swapaxes(0, 1)))
    return results
