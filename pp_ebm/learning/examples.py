"""Scenes with the network's maps, clean or noisy: what the energy is fitted and judged on."""

import hashlib
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from safetensors.torch import load_file, save_file
from torch import Tensor

from pp_ebm.data.augmentation import add_noise
from pp_ebm.data.scene import Scene
from pp_ebm.detection.model import Model
from pp_ebm.energy import Configuration, Maps, MarkMaps
from pp_ebm.io.results import atomic_path
from pp_ebm.network.network import ABSENT


@dataclass(frozen=True)
class Example:
    scene: Scene
    maps: Maps
    noise: float = 0.0
    seed: int = 0

    def pixels(self) -> Tensor:
        return noisy_pixels(self.scene, self.noise, self.seed)


@dataclass(frozen=True)
class Batch:
    maps: Maps
    labels: Configuration
    difficult: Tensor

    @classmethod
    def of(cls, examples: Sequence[Example], device: torch.device, maps: Sequence[Maps] | None = None) -> "Batch":
        stacked = Maps.stack(maps or [example.maps.to(device) for example in examples], ABSENT)
        labels = Configuration.of([example.scene.rows for example in examples]).to(device)
        return cls(stacked, labels, torch.cat([example.scene.difficult for example in examples]).to(device))


def noisy_pixels(scene: Scene, noise: float, seed: int) -> Tensor:
    """(1, bands, H, W) in [0, 1]. The noise depends on the seed and on the scene's name alone."""
    pixels = scene.pixels / 255
    random = np.random.default_rng([seed, zlib.crc32(scene.name.encode())])
    return (add_noise(pixels, noise, random) if noise else pixels)[None]


@torch.no_grad()
def make_examples(
    scenes: Sequence[Scene], noises: Sequence[float], model: Model, cache: Path, device: torch.device, seed: int = 0
) -> list[Example]:
    """Each scene at each noise. Maps are kept in `cache` under a digest of the weights and the pixels."""
    network, folder = model.build_network().to(device), cache / maps_name(model)
    examples = []
    for noise in noises:
        for scene in scenes:
            path = folder / f"{digest({f'{scene.name} {float(noise)} {seed}': scene.pixels})}.safetensors"
            if not path.exists():
                _save_maps(network(noisy_pixels(scene, noise, seed).to(device)), path)
            examples.append(Example(scene, _load_maps(path), noise, seed))
    return examples


def maps_name(model: Model) -> str:
    """Equal for models that give the same maps."""
    return f"{digest(model.weights)}-{model.architecture['views']}"


def digest(tensors: Mapping[str, Tensor]) -> str:
    state = hashlib.sha256()
    for name in sorted(tensors):
        state.update(f"{name} {tuple(tensors[name].shape)}".encode())
        state.update(tensors[name].cpu().numpy().tobytes())
    return state.hexdigest()[:16]


def _save_maps(maps: Maps, path: Path) -> None:
    tensors = {"birth": maps.birth, **{f"layer.{name}": layer for name, layer in maps.layers.items()}}
    if maps.marks:
        tensors |= {"index": maps.marks.index, "table": maps.marks.table, "stride": torch.tensor(maps.marks.stride)}
    with atomic_path(path) as partial:
        save_file({name: tensor.cpu().contiguous() for name, tensor in tensors.items()}, partial)


def _load_maps(path: Path) -> Maps:
    tensors = load_file(path)
    layers = {name.removeprefix("layer."): tensors[name] for name in sorted(tensors) if name.startswith("layer.")}
    marks = MarkMaps(tensors["index"], tensors["table"], int(tensors["stride"])) if "index" in tensors else None
    return Maps(tensors["birth"], layers, marks)
