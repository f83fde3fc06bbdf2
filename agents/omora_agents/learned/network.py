"""A multilayer perceptron that runs without torch."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from omora_gym.compiler import kernel

Activation = Literal["relu", "tanh"]
Output = Literal["clip", "tanh"]


@dataclass(frozen=True, eq=False)
class Network:
    """Dense layers whose output lies in [-1, 1]."""

    weights: tuple[np.ndarray, ...]  # float32, each (inputs, outputs)
    biases: tuple[np.ndarray, ...]
    activation: Activation = "relu"
    output: Output = "clip"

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
