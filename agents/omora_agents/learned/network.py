"""A multilayer perceptron that runs without torch."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np

from omora_gym.compiler import kernel
from omora_gym.support.errors import InputError

Activation = Literal["relu", "tanh"]
Output = Literal["clip", "tanh", "linear"]


@dataclass(frozen=True, eq=False)
class Network:
    """Dense layers whose output, unless it is linear, lies in [-1, 1]."""

    weights: tuple[np.ndarray, ...]  # float32, each (inputs, outputs)
    biases: tuple[np.ndarray, ...]
    activation: Activation = "relu"
    output: Output = "clip"

    def __post_init__(self) -> None:
        # A transposed array is a view, whose memory would be saved in the wrong order.
        for name in ("weights", "biases"):
            arrays = tuple(np.ascontiguousarray(each, np.float32) for each in getattr(self, name))
            object.__setattr__(self, name, arrays)
        shapes = [weight.shape for weight in self.weights]
        if shapes != list(pairwise(self.sizes)):
            raise InputError(
                f"Weights of shapes {shapes} do not fit biases of lengths {self.sizes[1:]}. "
                "Each is (inputs, outputs): transpose those of torch."
            )

    @property
    def sizes(self) -> tuple[int, ...]:
        """The widths of the input and of each layer."""
        return len(self.weights[0]), *(len(bias) for bias in self.biases)

    def __call__(self, inputs: np.ndarray) -> np.ndarray:
        """The outputs for inputs shaped (rows, width)."""
        values = np.ascontiguousarray(inputs, np.float32)
        if values.shape[1:] != self.sizes[:1]:
            raise ValueError(f"The network takes {self.sizes[0]} inputs, not {values.shape[1:]}.")
        for weight, bias in zip(self.weights[:-1], self.biases[:-1], strict=True):
            values = _dense(values, weight, bias)
            if self.activation == "relu":
                np.maximum(values, 0, out=values)
            else:
                np.tanh(values, out=values)
        values = _dense(values, self.weights[-1], self.biases[-1])
        if self.output == "linear":
            return values
        return np.tanh(values) if self.output == "tanh" else values.clip(-1, 1, out=values)


@kernel
def _dense(inputs: np.ndarray, weight: np.ndarray, bias: np.ndarray) -> np.ndarray:
    """`inputs @ weight + bias`. Unlike BLAS, it rounds a row alike in a batch of any size."""
    rows, width = inputs.shape
    outputs = np.empty((rows, len(bias)), np.float32)
    for row in range(rows):
        out = outputs[row]
        for j in range(len(out)):
            out[j] = bias[j]
        for i in range(0, width - 3, 4):  # four at a time, for a quarter of the stores
            a, b, c, d = inputs[row, i], inputs[row, i + 1], inputs[row, i + 2], inputs[row, i + 3]
            wa, wb, wc, wd = weight[i], weight[i + 1], weight[i + 2], weight[i + 3]
            for j in range(len(out)):
                out[j] += (a * wa[j] + b * wb[j]) + (c * wc[j] + d * wd[j])
        for i in range(width - width % 4, width):
            a, wa = inputs[row, i], weight[i]
            for j in range(len(out)):
                out[j] += a * wa[j]
    return outputs
