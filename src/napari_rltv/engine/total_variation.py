"""The curvature div(∇o/|∇o|) by Laasmaa's Eqs. 7–10, one plane at a time."""

import numpy as np

from napari_rltv.engine.compiled import kernel

_ZERO = np.float32(0)
# A relative slope below this is rounding, and counts as 0/0, which is 0.
FLAT = np.float32(2e-5)


@kernel
def _minmod_squared(a: np.float32, b: np.float32) -> np.float32:
    smaller = max(min(a, b), _ZERO) + min(max(a, b), _ZERO)
    return smaller * smaller


@kernel
def _unit_slope(
    slope: np.float32, across: np.float32, level: np.float32, damping: np.float32
) -> np.float32:
    squared, softness, flat = across + slope * slope, damping * level, FLAT * level
    return slope / np.sqrt(squared + softness * softness) if squared > flat * flat else _ZERO


@kernel
def _slopes_along_row(row: np.ndarray, per_x: np.float32, slopes: np.ndarray) -> None:
    """slopes[x] is the backward difference at x, and slopes[x + 1] the forward one."""
    for x in range(row.size - 1):
        slopes[x + 1] = (row[x + 1] - row[x]) * per_x


@kernel
def curvature(
    estimate: np.ndarray, z: int, inverse_spacing: np.ndarray, damping: np.float32, out: np.ndarray
) -> None:
    """Write the curvature of plane `z` to `out`.

    `damping` rounds off |∇o| at slopes below that share of the sum of the two voxels. At 0 this
    is the paper's scheme, which overshoots back and forth wherever the estimate is nearly flat.
    """
    depth, height, width = estimate.shape
    per_z, per_y, per_x = inverse_spacing[0], inverse_spacing[1], inverse_spacing[2]
    plane, above, below = estimate[z], estimate[min(z + 1, depth - 1)], estimate[max(z - 1, 0)]
    slopes, slopes_below = np.zeros(width + 1, np.float32), np.zeros(width + 1, np.float32)
    flux_x, flux_y = np.zeros(width + 1, np.float32), np.zeros(width, np.float32)
    bend_x, bend_y = np.empty(width, np.float32), np.empty(width, np.float32)
    bend_z = np.empty(width, np.float32)
    # Many short loops, since each vectorises only while it touches few arrays.
    for y in range(height):
        south, north = min(y + 1, height - 1), max(y - 1, 0)
        row, up, down, total = plane[y], above[y], below[y], out[y]
        after, before = plane[south], plane[north]
        down_after, down_before = below[south], below[north]
        _slopes_along_row(row, per_x, slopes)
        _slopes_along_row(down, per_x, slopes_below)
        for x in range(width):
            bend_x[x] = _minmod_squared(slopes[x + 1], slopes[x])
        for x in range(width):
            bend_y[x] = _minmod_squared((after[x] - row[x]) * per_y, (row[x] - before[x]) * per_y)
        for x in range(width):
            bend_z[x] = _minmod_squared((up[x] - row[x]) * per_z, (row[x] - down[x]) * per_z)
        for x in range(width - 1):
            level = row[x] + row[x + 1]
            flux_x[x + 1] = _unit_slope(slopes[x + 1], bend_y[x] + bend_z[x], level, damping)
        for x in range(width):
            total[x] = (flux_x[x + 1] - flux_x[x]) * per_x - flux_y[x] * per_y
        for x in range(width):
            slope, level = (after[x] - row[x]) * per_y, after[x] + row[x]
            flux_y[x] = _unit_slope(slope, bend_x[x] + bend_z[x], level, damping)
        for x in range(width):
            slope, level = (up[x] - row[x]) * per_z, up[x] + row[x]
            flux_z = _unit_slope(slope, bend_x[x] + bend_y[x], level, damping)
            total[x] += flux_y[x] * per_y + flux_z * per_z
        for x in range(width):
            across = _minmod_squared(slopes_below[x + 1], slopes_below[x]) + _minmod_squared(
                (down_after[x] - down[x]) * per_y, (down[x] - down_before[x]) * per_y
            )
            slope, level = (row[x] - down[x]) * per_z, row[x] + down[x]
            total[x] -= _unit_slope(slope, across, level, damping) * per_z
