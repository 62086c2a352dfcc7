"""A decision tree and a linear SVM as plain data, which a model file can hold."""

from collections.abc import Callable, Sequence
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from biosignals.detectors.eda_tree.learning import Node, fit_svm, grow_tree
from biosignals.recording import Array


class _Classifier(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    #: How many features it reads.
    width: int = Field(ge=1)


class Tree(_Classifier):
    """A Gini tree. Each node is (feature, threshold, left, right, share that are seizures).

    A leaf's children are -1.
    """

    kind: Literal["tree"] = "tree"
    nodes: list[Node] = Field(min_length=1)

    @model_validator(mode="after")
    def _check_nodes(self) -> Self:
        for index, (feature, _, left, right, _) in enumerate(self.nodes):
            # Children come later, so that every walk ends.
            onward = all(index < child < len(self.nodes) for child in (left, right))
            if left != -1 and not (onward and 0 <= feature < self.width):
                raise ValueError(f"node {index} leads nowhere")
        return self

    @classmethod
    def fit(cls, features: Array, labels: Array, splits: int) -> Self:
        """Fit with at most ``splits`` splits, weighting the classes equally."""
        return cls(width=features.shape[1], nodes=grow_tree(features, labels, splits))

    def score(self, features: Sequence[float]) -> float:
        """Above 0 for a seizure."""
        feature, threshold, left, right, share = self.nodes[0]
        while left != -1:
            branch = left if features[feature] <= threshold else right
            feature, threshold, left, right, share = self.nodes[branch]
        return share - 0.5


class Svm(_Classifier):
    """A linear support vector machine, with the features' scaling folded into its weights."""

    kind: Literal["svm"] = "svm"
    weights: list[float]
    bias: float

    @model_validator(mode="after")
    def _check_width(self) -> Self:
        if len(self.weights) != self.width:
            raise ValueError(f"there must be {self.width} weights")
        return self

    @classmethod
    def fit(cls, features: Array, labels: Array) -> Self:
        """Fit to standardised features, weighting the classes equally."""
        mean, spread = features.mean(axis=0), features.std(axis=0)
        spread[spread == 0] = 1
        weights, bias = fit_svm((features - mean) / spread, labels)
        weights = weights / spread
        bias -= float(weights @ mean)
        return cls(width=len(weights), weights=weights.tolist(), bias=bias)

    def score(self, features: Sequence[float]) -> float:
        """Above 0 for a seizure."""
        return float(np.dot(self.weights, features)) + self.bias


Classifier = Annotated[Tree | Svm, Field(discriminator="kind")]
#: Fits a classifier to features and their labels.
Learner = Callable[[Array, Array], Classifier]
