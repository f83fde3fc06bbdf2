"""The policy format: a JSON card, and the weights in a safetensors file of the same stem."""

import hashlib
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import safetensors.numpy
from pydantic import Field

from omora_agents.learned.network import Activation, Network, Output
from omora_gym.support.documents import read_document, write_document
from omora_gym.support.errors import InputError
from omora_gym.support.files import PathLike, check_input, check_output, write_atomically
from omora_gym.support.settings import Count, Positive, Settings

# 2 added `kinds`, and the device, planner and shared policies. 3 added the later kinds.
FORMAT, FORMAT_VERSION = "omora-policy", 3
POLICY_FILE = "policy.json"  # in a run folder
MAX_WEIGHT_BYTES = 256 * 2**20


class Card(Settings):
    """What a policy is for, and where it comes from."""

    name: str
    # What its outputs are: the network's action, a device's action, the solver's parameters,
    # a value, the prices of leftover work, a device's options, or the cost of a task's destination.
    kind: Literal["flat", "device", "guided", "planner", "prices", "shared", "destination"]
    scenario: str  # the name or file that it was trained on
    scenario_digest: str
    num_devices: Count
    num_servers: Count
    V: Positive | None = None  # tuned on that scenario; a flat policy has none
    # What a planner's value charges a bit for waiting a slot, over the score's price of a bit.
    holding_share: Positive | None = None
    parts: tuple[str, ...] = ()  # beyond the paper's, that a shared policy was trained with
    training: dict[str, Any] = Field(default_factory=dict)
    # A flat or device policy's `action` and `observation`, as tables, unless both are the default.
    kinds: dict[Literal["action", "observation"], dict[str, Any]] = Field(default_factory=dict)


class _Layers(Settings):
    sizes: Annotated[tuple[Count, ...], Field(min_length=2)]
    activation: Activation
    output: Output
    sha256: str


@dataclass(frozen=True)
class Policy:
    """A trained network with its card."""

    card: Card
    network: Network

    @property
    def weights_sha256(self) -> str:
        """The hash of the weights file."""
        return hashlib.sha256(_weights_file(self.network)).hexdigest()

    @property
    def provenance(self) -> dict[str, Any]:
        """What a result records about the policy."""
        return {"policy": self.card.scenario, "weights_sha256": self.weights_sha256}


def save_policy(policy: Policy, path: PathLike, overwrite: bool = False) -> None:
    """Write the card to `path`, a JSON file, and the weights beside it."""
    path, network = check_output(path, overwrite), policy.network
    if path.suffix != ".json":
        raise InputError(f"{path} must end in .json.")
    layers = _Layers(
        sizes=network.sizes,
        activation=network.activation,
        output=network.output,
        sha256=policy.weights_sha256,
    )
    unset = {name for name in ("holding_share", "parts") if not getattr(policy.card, name)}
    card = policy.card.model_dump(exclude=unset)
    table = {"format": FORMAT, **card, "network": layers.model_dump()}
    write_atomically(path.with_suffix(".safetensors"), _weights_file(network), overwrite)
    write_document(path, table, FORMAT_VERSION, overwrite)


def load_policy(path: PathLike) -> Policy:
    """The policy of a card, of a weights file or of a run folder."""
    path = Path(path)
    if path.is_dir():
        if not (path / POLICY_FILE).exists():
            raise InputError(f"{path} holds no {POLICY_FILE}: it is not a run with a checkpoint.")
        path /= POLICY_FILE
    elif path.suffix == ".safetensors":
        path = path.with_suffix(".json")
    table = read_document(path, "policy", FORMAT_VERSION)
    if table.pop("format", None) != FORMAT or not isinstance(table.get("network"), dict):
        raise InputError(f"{path} is not a policy file.")
    try:
        layers = _Layers(**table.pop("network"))
        card = Card(**table)
    except InputError as error:
        raise InputError(f"{path} is damaged: {error}") from None
    return Policy(card, _read_network(path.with_suffix(".safetensors"), layers))


def _weights_file(network: Network) -> bytes:
    tensors = {f"weight.{i}": weight for i, weight in enumerate(network.weights)}
    return safetensors.numpy.save(tensors | {f"bias.{i}": b for i, b in enumerate(network.biases)})


def _read_network(path: Path, layers: _Layers) -> Network:
    if check_input(path).stat().st_size > MAX_WEIGHT_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_WEIGHT_BYTES:,} bytes.")
    data = path.read_bytes()
    if hashlib.sha256(data).hexdigest() != layers.sha256:
        raise InputError(f"{path} is damaged, or is another policy's: its hash is not the card's.")
    try:
        tensors = safetensors.numpy.load(data)
    except (safetensors.SafetensorError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged: {error}") from None

    def tensor(name: str, *shape: int) -> np.ndarray:
        values = tensors.get(name)
        if values is None or values.shape != shape or values.dtype != np.float32:
            raise InputError(f"{path} is damaged: it has no float32 {name} of shape {shape}.")
        if not np.isfinite(values).all():
            raise InputError(f"{path} is damaged: {name} holds NaN or infinity.")
        return values.copy()

    shapes = list(enumerate(pairwise(layers.sizes)))
    return Network(
        weights=tuple(tensor(f"weight.{i}", *shape) for i, shape in shapes),
        biases=tuple(tensor(f"bias.{i}", outputs) for i, (_, outputs) in shapes),
        activation=layers.activation,
        output=layers.output,
    )
