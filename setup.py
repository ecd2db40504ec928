"""Lists the packages. `configs/` ships as `pp_ebm.configs`, which setuptools cannot discover from pyproject.toml."""

from setuptools import find_packages, setup

setup(packages=[*find_packages(include=["pp_ebm*"]), "pp_ebm.configs"])
