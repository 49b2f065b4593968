"""Column generation for a linear program with few rows and many points.

A general solver spends most of such a solve on setting up. This keeps only the columns in use,
prices all the others in one pass, and returns nothing that it has not proved optimal.
"""

import numpy as np

from rsim.arrays import Floats, Integers, compiled


@compiled
def cheapest_vertex(
    columns: Floats,
    cost: Floats,
    ceiling: Floats,
    basis: Integers,
    inverse: Floats,
    values: Floats,
) -> bool:
    """Minimise cost·x, keeping columns·x as it is and 0 ≤ x ≤ ceiling.

    `values` holds a vertex on entry, `basis` its columns and `inverse` their inverse; all three
    are updated. Returns whether the last vertex is optimal.
    """
    rows, count = columns.shape
    reduced, move = np.empty(count), np.empty(rows)
    for pivots in range(100 * rows + 200):
        for column in range(count):
            reduced[column] = cost[column]
        for row in range(rows):
            multiplier = 0.0
            for slot in range(rows):
                multiplier += cost[basis[slot]] * inverse[slot, row]
            for column in range(count):
                reduced[column] -= multiplier * columns[row, column]
        for slot in range(rows):
            if abs(reduced[basis[slot]]) > 1e-10:  # the inverse has drifted
                return False
            reduced[basis[slot]] = 0.0
        entering, best = -1, 1e-11
        for column in range(count):
            gain = reduced[column] if values[column] > 0 else -reduced[column]
            if gain > best and ceiling[column] > 0:
                entering, best = column, gain
                if pivots > 20 * rows:  # the first candidate, as in Bland's rule, ends a cycle
                    break
        if entering < 0:
            return True

        sign = -1.0 if values[entering] > 0 else 1.0
        length, leaving = ceiling[entering], -1
        for slot in range(rows):
            move[slot] = 0.0
            for row in range(rows):
                move[slot] += inverse[slot, row] * columns[row, entering]
            fall, column = sign * move[slot], basis[slot]
            if abs(fall) > 1e-9:
                room = max(values[column] if fall > 0 else ceiling[column] - values[column], 0.0)
                steadier = leaving >= 0 and abs(fall) > abs(move[leaving])
                if room / abs(fall) < length or (room / abs(fall) == length and steadier):
                    length, leaving = room / abs(fall), slot
        if length == np.inf:
            return False
        for slot in range(rows):
            values[basis[slot]] -= sign * length * move[slot]
        if leaving < 0:
            values[entering] = ceiling[entering] if sign > 0 else 0.0
            continue
        values[entering] += sign * length
        values[basis[leaving]] = 0.0 if sign * move[leaving] > 0 else ceiling[basis[leaving]]
        basis[leaving] = entering
        for row in range(rows):
            inverse[leaving, row] /= move[leaving]
            for slot in range(rows):
                if slot != leaving:
                    inverse[slot, row] -= move[slot] * inverse[leaving, row]
    return False
