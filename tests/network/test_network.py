import math

import numpy as np
import pytest
import torch

from pp_ebm.data.augmentation import add_noise, crop, random_transform
from pp_ebm.network.export import record_steps
from pp_ebm.network.frozen import FrozenTrunk
from pp_ebm.network.heads import divergence
from pp_ebm.network.network import NEGLIGIBLE
from pp_ebm.network.targets import build_targets
from pp_ebm.network.unet import new_network
from pp_ebm.shapes import Rectangle
from tests.support import every_term

ARCHITECTURE = {"encoder": "tu-resnet18", "decoder": [16, 8], "bands": 4, "bins": 6, "views": 1}


@pytest.fixture(scope="module")
def network():
    torch.manual_seed(0)
    network = new_network(ARCHITECTURE, marks=3)
    for weight in network.trunk.parameters():
        weight.data += 0.2 * torch.randn_like(weight) * (weight.ndim == 1)
    network.features(torch.rand(2, 4, 32, 32))  # gives batch norm statistics to fold
    return network.eval().requires_grad_(False)


def test_the_frozen_trunk_computes_what_the_u_net_does(network):
    pixels = torch.randn(2, 4, 40, 24)
    frozen = FrozenTrunk(record_steps(network.trunk), network.trunk.state_dict())
    assert torch.allclose(frozen(pixels), network.trunk(pixels), atol=1e-4)


@pytest.mark.parametrize("change", [lambda x: x.flip(-1), lambda x: x.flip(-2).mT])
def test_eight_views_make_the_maps_turn_with_the_image(network, change, monkeypatch):
    monkeypatch.setattr("pp_ebm.network.network.has_bfloat16", lambda _: False)
    pixels = torch.rand(1, 4, 24, 40, generator=torch.Generator().manual_seed(0))
    for views, turns in ((1, False), (8, True)):
        monkeypatch.setattr(network, "views", views)
        first, second = change(network(pixels).layers["position"]), network(change(pixels)).layers["position"]
        assert torch.allclose(first, second, atol=1e-3) == turns


def test_marks_exist_wherever_a_likely_pixel_reads_them(network):
    valid = torch.rand(1, 21, 19, generator=torch.Generator().manual_seed(0)) < 0.03
    maps = network(torch.rand(1, 4, 21, 19), valid)
    likely = (maps.layers["position"][0] > NEGLIGIBLE).nonzero()
    assert len(likely) > 3 and maps.birth[~valid].max() < 1e-8 and (maps.marks.index == 0).any()
    for corner in torch.cartesian_prod(*[torch.tensor([0.01, 0.99])] * 2):
        for step in torch.cartesian_prod(*[torch.tensor([0, 1])] * 2):
            rows, columns = (((likely + corner) / 2 - 0.5).floor().long() + step).clamp(min=0).T
            assert (maps.marks.index[0, rows.clamp(max=10), columns.clamp(max=9)] > 0).all()


def test_the_target_field_converges_on_the_centre():
    rows = torch.tensor([[10.5, 6.5, 4, 10, 1.0], [25, 25, 4, 10, 0]])
    targets = build_targets(rows, torch.tensor([False, True]), every_term().space, 32)
    assert divmod(int(divergence(targets["field"][None]).argmin()), 32) == (6, 10)
    assert targets["heat"].sum() == pytest.approx(2 * math.pi * 0.8**2, rel=0.01)
    assert targets["weight"][25, 25] == 0 and targets["weight"][6, 10] == 1
    assert targets["marks"][3, 5, 2] == pytest.approx(1 / math.pi)


@pytest.mark.parametrize("seed", range(8))
def test_a_random_view_moves_pixels_and_labels_alike(seed):
    pixels = torch.zeros(1, 60, 80, dtype=torch.uint8)
    pixels[0, 28:32, 40:52] = 200
    view = random_transform(np.array([41.0, 33]), 48, np.random.default_rng(seed))
    patch, (row,) = crop(pixels, view, 48)[0], Rectangle.transform(torch.tensor([[46.0, 30, 4, 12, 0]]), view)
    places = torch.cartesian_prod(*[torch.arange(48) + 0.5] * 2).flip(1)
    assert torch.allclose(patch.flatten() @ places / patch.sum(), row[:2], atol=0.1)
    long_axis = torch.linalg.eigh(torch.cov(places.T, aweights=patch.flatten())).eigenvectors[:, 1]
    assert abs(long_axis @ torch.stack([row[4].cos(), row[4].sin()])) > 0.999


def test_noise_has_its_spread_and_spares_missing_ground():
    pixels = torch.full((3, 100, 100), 0.5)
    pixels[:, :50] = 0
    noisy = add_noise(pixels, 0.1, np.random.default_rng(0))
    assert noisy[:, :50].max() == 0 and noisy[:, 50:].std() == pytest.approx(0.1, rel=0.03)
