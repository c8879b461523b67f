"""Sparse products that treat consecutive rows with the same columns as one dense block.

All the rays of a station-epoch share their columns, so this gathers and scatters once for them all.
"""

import numpy as np

from tecproc.arrays import Floats, Ints
from tecproc.compiled import vectorised


@vectorised
def block_edges(pointers: Ints, columns: Ints) -> Ints:
    """The first row of each block of a CSR matrix, then the number of rows."""
    starts = np.ones(pointers.size, np.bool_)
    for row in range(1, pointers.size - 1):
        before, first, stop = pointers[row - 1], pointers[row], pointers[row + 1]
        starts[row] = not np.array_equal(columns[before:first], columns[first:stop])
    return np.flatnonzero(starts)


@vectorised
def add_product(
    edges: Ints,
    pointers: Ints,
    columns: Ints,
    values: Floats,
    weight: Floats,
    vector: Floats,
    result: Floats,
) -> None:
    """Adds Aᵀ W A times a vector."""
    gathered, total = np.empty(vector.size), np.empty(vector.size)
    for block in range(edges.size - 1):
        own = columns[pointers[edges[block]] : pointers[edges[block] + 1]]
        for k in range(own.size):
            gathered[k], total[k] = vector[np.uint32(own[k])], 0.0
        for row in range(edges[block], edges[block + 1]):
            value, dot = values[pointers[row] : pointers[row + 1]], 0.0
            for k in range(own.size):
                dot += value[k] * gathered[k]
            dot *= weight[row]
            for k in range(own.size):
                total[k] += value[k] * dot
        for k in range(own.size):
            result[np.uint32(own[k])] += total[k]


@vectorised
def add_products(
    edges: Ints,
    pointers: Ints,
    columns: Ints,
    values: Floats,
    weight: Floats,
    vectors: Floats,
    result: Floats,
) -> None:
    """Adds Aᵀ W A times each column of a matrix."""
    for block in range(edges.size - 1):
        first, stop = edges[block], edges[block + 1]
        own = columns[pointers[first] : pointers[first + 1]]
        if own.size == 0:
            continue
        dense = values[pointers[first] : pointers[stop]].astype(np.float64).reshape(-1, own.size)
        gathered = np.empty((own.size, vectors.shape[1]))
        for k in range(own.size):
            for j in range(vectors.shape[1]):
                gathered[k, j] = vectors[np.uint32(own[k]), j]
        total = dense.T @ ((dense @ gathered) * weight[first:stop].reshape(-1, 1))
        for k in range(own.size):
            for j in range(vectors.shape[1]):
                result[np.uint32(own[k]), j] += total[k, j]
