"""What the tests share: the image, and a network for each file's containers."""

import os
from collections.abc import Iterator
from pathlib import Path

import pytest

from image import Image, built_image
from network import Network, new_network


def pytest_configure() -> None:
    if "IN_OWN_NAMESPACES" not in os.environ:
        raise pytest.UsageError("these tests make network devices and use fixed ports; run them with deploy/tests/run")


@pytest.fixture(scope="session")
def image(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Image]:
    with built_image(Path(os.environ["QUORATE_BINARY"]), tmp_path_factory.mktemp("image")) as built:
        yield built


@pytest.fixture(scope="module")
def network() -> Iterator[Network]:
    with new_network() as made:
        yield made
