import functools

import pytest

from pp_ebm.data.synthetic import car_park

cached_car_park = functools.cache(car_park)


@pytest.fixture(autouse=True)
def draw_each_car_park_once(monkeypatch):
    """Let the training runs share their generated images, which are slow to draw. Each run gets its own copy."""
    monkeypatch.setattr(
        "pp_ebm.data.loading.car_park", lambda size, seed: [each.copy() for each in cached_car_park(size, seed)]
    )
