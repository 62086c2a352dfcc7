"""Fitting a Gini tree and a linear SVM. The tests compare both with scikit-learn's."""

import heapq

import numpy as np

from biosignals.recording import Array

#: (feature, threshold, left, right, share that are seizures). A leaf's children are -1.
Node = tuple[int, float, int, int, float]
_MOST_STEPS = 100


def grow_tree(features: Array, labels: Array, splits: int) -> list[Node]:
    """A tree that always splits next the leaf whose split lowers the Gini impurity most."""
    weights = _balanced(labels)
    # Each example's weight stands in the column of its class.
    by_class = np.column_stack([weights * ~labels, weights * labels])
    nodes: list[Node] = []
    waiting: list[tuple[float, int, int, float, Array]] = []

    def add_leaf(rows: Array) -> int:
        other, seizure = by_class[rows].sum(axis=0).tolist()
        if other and seizure and (best := _best_split(features[rows], by_class[rows])):
            gain, feature, threshold = best
            heapq.heappush(waiting, (-gain, len(nodes), feature, threshold, rows))
        nodes.append((0, 0.0, -1, -1, seizure / (other + seizure)))
        return len(nodes) - 1

    add_leaf(np.arange(len(labels)))
    while waiting and len(nodes) < 2 * splits:
        _, index, feature, threshold, rows = heapq.heappop(waiting)
        below = features[rows, feature] <= threshold
        left, right = add_leaf(rows[below]), add_leaf(rows[~below])
        nodes[index] = (feature, threshold, left, right, nodes[index][-1])
    return nodes


def _best_split(features: Array, by_class: Array) -> tuple[float, int, float] | None:
    """The fall in impurity, the feature and the threshold. None if the examples are all alike."""
    order = features.argsort(axis=0, kind="stable")
    ascending, total = np.take_along_axis(features, order, axis=0), by_class.sum(axis=0)
    below = by_class[order[:-1]].cumsum(axis=0)
    gains = _impurity(total) - _impurity(below) - _impurity(total - below)
    halfway = (ascending[:-1] + ascending[1:]) / 2
    if not (between := halfway < ascending[1:]).any():
        return None
    row, feature = np.unravel_index(np.where(between, gains, -np.inf).argmax(), gains.shape)
    return float(gains[row, feature]), int(feature), float(halfway[row, feature])


def _impurity(by_class: Array) -> Array:
    """The Gini impurity of a group, times its weight."""
    return np.asarray(2 * by_class.prod(axis=-1) / by_class.sum(axis=-1))


def fit_svm(features: Array, labels: Array) -> tuple[Array, float]:
    """The weights and the bias that minimise |both|² / 2 plus the squared hinge loss."""
    signed = np.column_stack([features, np.ones(len(labels))]) * np.where(labels, 1, -1)[:, None]
    costs, fitted = _balanced(labels), np.zeros(signed.shape[1])

    def loss(trial: Array) -> float:
        return float(trial @ trial / 2 + costs @ np.maximum(1 - signed @ trial, 0) ** 2)

    # Newton's method: while the same examples are inside the margin, the loss is a quadratic.
    for _ in range(_MOST_STEPS):
        inside = signed @ fitted < 1
        weighted = 2 * costs[inside] * signed[inside].T
        curvature = np.eye(len(fitted)) + weighted @ signed[inside]
        step = np.linalg.solve(curvature, weighted.sum(axis=1)) - fitted
        now = loss(fitted)
        trials = (fitted + step / 2**halvings for halvings in range(30))
        if (better := next((trial for trial in trials if loss(trial) < now), None)) is None:
            break
        fitted = better
    return fitted[:-1], float(fitted[-1])


def _balanced(labels: Array) -> Array:
    """A weight for each example, so that each class weighs half as much as there are examples."""
    return np.asarray(len(labels) / (2 * np.where(labels, labels.sum(), (~labels).sum())))
