"""Keeps particles sorted from step to step, in linear time while few of them overtake others."""

import numpy as np

from tpbb.jit.decorators import inner

#: Insertion gives up after so many moves for each particle, and merging takes over.
MOVES_PER_PARTICLE = 8


@inner
def resort(states: np.ndarray, order: np.ndarray, ordered: np.ndarray) -> None:
    """Update the permutation `order` so that it sorts the states, and put those into `ordered`."""
    moves_left = MOVES_PER_PARTICLE * states.size
    for i in range(states.size):
        index = order[i]
        state = states[index]
        place = i
        while moves_left and place and ordered[place - 1] > state:
            ordered[place] = ordered[place - 1]
            order[place] = order[place - 1]
            place -= 1
            moves_left -= 1
        ordered[place] = state
        order[place] = index
    if not moves_left:
        _merge_sort(order, ordered)


@inner
def _merge_sort(order: np.ndarray, ordered: np.ndarray) -> None:
    """Sort `ordered` by merging ever longer runs, and move the entries of `order` along with it."""
    size = ordered.size
    left_states = np.empty(size)
    left_indices = np.empty(size, order.dtype)
    width = 1
    while width < size:
        for first in range(0, size - width, 2 * width):
            right = first + width
            end = min(right + width, size)
            if ordered[right - 1] <= ordered[right]:
                continue
            for i in range(width):
                left_states[i] = ordered[first + i]
                left_indices[i] = order[first + i]
            left = 0
            while left < width:
                place = right - width + left
                if right < end and ordered[right] < left_states[left]:
                    ordered[place] = ordered[right]
                    order[place] = order[right]
                    right += 1
                else:
                    ordered[place] = left_states[left]
                    order[place] = left_indices[left]
                    left += 1
        width *= 2
