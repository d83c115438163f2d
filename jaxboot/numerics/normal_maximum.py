"""The tail of the largest of several correlated normal variables, with no random numbers.

The variables are `a_i . X` for a standard normal vector `X`, so the tail is the chance of leaving a polyhedron. In
three dimensions the divergence theorem turns that into a sum over its faces, and then over their edges. No term is
much larger than the result, which so keeps its digits however far out it lies. Further dimensions, those of least
variance, only shift the faces, and are averaged over by Gauss and Hermite's rule.
"""

import functools
import itertools

import numpy as np

from jaxboot.calling import Array, arrays, constant
from jaxboot.numerics import safe
from jaxboot.numerics.loops import in_turn
from jaxboot.numerics.normal import normal_quantile, normal_tail

_EDGE_NODES = 16  # for each half of an edge
_FURTHER_NODES = (24, 12, 6)  # for each dimension past the third
MOST_DIMENSIONS = 3 + len(_FURTHER_NODES)
_REACH = 6.0  # this far along an edge, the integrand has fallen by exp(-18)
_WIDEST = 12.0  # and here, in the variable of the quadrature, by 2 exp(-12)
_FAR = 1e3  # the distance of a face that plays no part


def maximum_tail(z: Array, correlation: Array, used: Array, *, rank: int, absolute: bool) -> Array:
    """The chance that the largest of the `used` variables exceeds `z`; if `absolute`, the largest in size.

    `rank` bounds that of their correlation matrix, and is at most `MOST_DIMENSIONS`.
    """
    xp, count = arrays(), len(correlation)
    single = normal_tail(z) * (2 if absolute else 1)
    if count == 1:
        return single
    rounding = xp.finfo(correlation.dtype).eps
    repeats = (np.tri(count, k=-1, dtype=bool) & used & (correlation > 1 - 30 * rounding)).any(1)
    used = used & ~repeats
    loadings = _loadings(correlation, rank)
    lengths = safe.sqrt((loadings[:, :3] ** 2).sum(1))
    normals = loadings[:, :3] / xp.where(lengths > 0, lengths, 1)[:, None]
    z = xp.where(abs(z) < rounding**0.5, rounding**0.5, z)  # at 0, all faces would meet in one point

    def given(shifts: Array) -> Array:
        def distances(bounds: Array) -> Array:
            return xp.where(used, bounds / xp.maximum(lengths, rounding), _FAR)

        if not absolute:
            return _outside(normals, distances(z - shifts), count)
        both = xp.concatenate([distances(z - shifts), distances(z + shifts)])
        return _outside(xp.concatenate([normals, -normals]), both, count)

    if rank <= 3:
        tail = given(xp.zeros(count))
    else:
        nodes, weights = _further_rule(rank - 3)
        tail = (in_turn(given, (nodes[:, None] * loadings[:, 3:]).sum(2)) * weights).sum()
    return xp.clip(tail, constant(single), constant(xp.minimum(count * single, 1)))


def critical_maximum(chance: float, correlation: np.ndarray, used: np.ndarray, *, absolute: bool) -> float:
    """The `z` at which `maximum_tail` is a small `chance`, to the three digits that a plot can show."""
    rank = min(int(np.linalg.matrix_rank(correlation, tol=1e-3)), MOST_DIMENSIONS)
    z = -normal_quantile(np.asarray(chance / (2 if absolute else 1)))
    for _ in range(3):  # the tail is nearly a multiple of one variable's
        ratio = maximum_tail(z, correlation, used, rank=rank, absolute=absolute) / chance
        z = -normal_quantile(normal_tail(z) / ratio)
    return float(z)


def _loadings(correlation: Array, rank: int) -> Array:
    """Each variable's coefficients in the principal components, the greatest first. There are at least three."""
    xp = arrays()
    variances, directions = xp.linalg.eigh(correlation)
    loadings = (directions * safe.sqrt(variances))[:, ::-1][:, :rank]
    return xp.pad(loadings, [(0, 0), (0, max(3 - rank, 0))])


@functools.cache
def _further_rule(dimensions: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights for the mean over this many standard normal variables. It is symmetric about 0."""
    rules = [np.polynomial.hermite_e.hermegauss(size) for size in _FURTHER_NODES[:dimensions]]
    nodes = np.array(list(itertools.product(*(nodes for nodes, _ in rules))))
    weights = np.prod(list(itertools.product(*(weights for _, weights in rules))), axis=1)
    return nodes, weights / weights.sum()


def _outside(normals: Array, distances: Array, faces: int) -> Array:
    """The chance that a standard normal point in space has `normal . x > distance` for some plane.

    Only the first `faces` planes are summed over. Any others must be their mirror images, and count as much.
    """
    xp, planes = arrays(), len(normals)
    others = np.array([[j for j in range(planes) if j % faces != i] for i in range(faces)])
    height, own = distances[:faces, None], normals[:faces, None]

    # Within each face, the other planes are lines: at `offset` from the face's nearest point, facing `outward`.
    apart = normals[others] - own
    versine = (apart**2).sum(2) / 2
    across = apart + versine[..., None] * own
    sine = xp.maximum(safe.sqrt((across**2).sum(2)), xp.finfo(normals.dtype).eps)
    outward = across / sine[..., None]
    offset = xp.clip((distances[others] - height + versine * height) / sine, -_FAR, _FAR)

    start, stop = _edge_ends(outward, xp.cross(own, outward), offset)
    edges = _edge_integrals(xp.abs(height), offset, start, stop).sum(1)
    beyond = xp.where((offset >= 0).all(1), normal_tail(xp.abs(distances[:faces])), 0) - edges
    return (distances < 0).any() + planes // faces * xp.where(distances[:faces] < 0, -beyond, beyond).sum()


def _edge_ends(outward: Array, along: Array, offset: Array) -> tuple[Array, Array]:
    """Where each line of each face becomes an edge and where it ceases to, measured from its nearest point."""
    xp, different = arrays(), ~np.eye(offset.shape[1], dtype=bool)
    slope = (along[:, :, None] * outward[:, None]).sum(3)
    room = offset[:, None] - offset[:, :, None] * (outward[:, :, None] * outward[:, None]).sum(3)
    rising = slope >= 0
    meeting = room / xp.where(xp.abs(slope) > 1e-15, slope, xp.where(rising, 1e-15, -1e-15))
    start = xp.where(different & ~rising, meeting, -_REACH).max(2)
    stop = xp.where(different & rising, meeting, _REACH).min(2)
    return start, xp.maximum(start, stop)


def _edge_integrals(height: Array, offset: Array, start: Array, stop: Array) -> Array:
    """The integral of `height Q(r) / r` over the signed share of a full turn that each edge takes up in its face.

    `r` is the distance from the origin, and `Q` the normal tail. The point at `offset sinh(u)` along the edge has
    turned by `du / cosh(u)`, which peaks at 0, so each side of 0 has a rule of its own.
    """
    xp = arrays()
    nodes, weights = np.polynomial.legendre.leggauss(_EDGE_NODES)
    size = xp.maximum(abs(offset), 1e-15)[..., None]
    ends = xp.clip(xp.stack([start, stop, -stop, -start], 2), 0, _REACH)
    ends = xp.minimum(xp.arcsinh(ends / size), _WIDEST)
    low, half = ends[..., ::2], (ends[..., 1::2] - ends[..., ::2]) / 2
    growth = xp.exp((low + half)[..., None] + half[..., None] * nodes)
    cosh = (growth + 1 / growth) / 2
    radius = xp.sqrt(height[..., None, None] ** 2 + (size[..., None] * cosh) ** 2)
    integrals = (half * (normal_tail(radius) / (radius * cosh) * weights).sum(3)).sum(2)
    return xp.where(offset < 0, -height, height) * integrals / (2 * np.pi)
