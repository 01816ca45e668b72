"""Sparse LDLᵀ of many matrices of one pattern at once.

A matrix is a column of `matrix`, whose rows are the layout's slots. Every inner loop runs along
those columns (the lanes), which the compiler turns into vector instructions.
"""

from __future__ import annotations

from steamspec.arrays import Floats, Indices
from steamspec.compiled import compiled


@compiled
def factor(start: Indices, row: Indices, matrix: Floats, floor: Floats, work: Floats) -> None:
    """Overwrite `matrix` with L, and its diagonal with 1/D. A pivot within `floor` gives 0."""
    lanes = matrix.shape[1]
    for pivot in range(len(start) - 1):
        first, stop = start[pivot], start[pivot + 1]
        for t in range(lanes):
            value = matrix[first, t]
            matrix[first, t] = 1.0 / value if abs(value) > floor[pivot, t] else 0.0
        for b in range(first + 1, stop):
            for t in range(lanes):
                work[0, t] = matrix[b, t] * matrix[first, t]
            target = start[row[b]] + 0
            for a in range(b, stop):
                while row[target] != row[a]:
                    target += 1
                for t in range(lanes):
                    matrix[target, t] -= matrix[a, t] * work[0, t]
            for t in range(lanes):
                matrix[b, t] = work[0, t]


@compiled
def forward(start: Indices, row: Indices, matrix: Floats, vector: Floats) -> None:
    """vector ← D⁻¹ L⁻¹ vector."""
    lanes = matrix.shape[1]
    for pivot in range(len(start) - 1):
        first = start[pivot]
        for slot in range(first + 1, start[pivot + 1]):
            below = row[slot]
            for t in range(lanes):
                vector[below, t] -= matrix[slot, t] * vector[pivot, t]
        for t in range(lanes):
            vector[pivot, t] *= matrix[first, t]


@compiled
def backward(start: Indices, row: Indices, matrix: Floats, vector: Floats) -> None:
    """vector ← L⁻ᵀ vector."""
    lanes = matrix.shape[1]
    for pivot in range(len(start) - 2, -1, -1):
        for slot in range(start[pivot] + 1, start[pivot + 1]):
            below = row[slot]
            for t in range(lanes):
                vector[pivot, t] -= matrix[slot, t] * vector[below, t]


@compiled
def invert(start: Indices, row: Indices, matrix: Floats, work: Floats) -> None:
    """Overwrite the factor with the inverse's entries at the same slots (Takahashi's recurrence)."""
    lanes = matrix.shape[1]
    for pivot in range(len(start) - 2, -1, -1):
        first, size = start[pivot] + 1, start[pivot + 1] - start[pivot] - 1
        for b in range(size):
            diagonal = start[row[first + b]]
            for t in range(lanes):
                work[b, t] = matrix[diagonal, t] * matrix[first + b, t]
        for b in range(size):
            source = start[row[first + b]] + 0
            for a in range(b + 1, size):
                while row[source] != row[first + a]:
                    source += 1
                for t in range(lanes):
                    work[a, t] += matrix[source, t] * matrix[first + b, t]
                for t in range(lanes):
                    work[b, t] += matrix[source, t] * matrix[first + a, t]
        for b in range(size):
            for t in range(lanes):
                matrix[first - 1, t] += matrix[first + b, t] * work[b, t]
            for t in range(lanes):
                matrix[first + b, t] = -work[b, t]
