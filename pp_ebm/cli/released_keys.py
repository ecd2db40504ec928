"""Keeps released command lines running where an experiment's objective has changed since."""

from collections.abc import Sequence

DETECTION_KEYS = ("tries", "lone_tries", "least_mass", "slope", "loose_credit", "roughness", "pull")
"""Only the objective `detection` reads these keys under `fit`."""


def with_released_objective(argv: Sequence[str]) -> list[str]:
    """Put `fit=detection` first if `+experiment=dota05` is given a key of that objective, and no objective is chosen.

    That experiment was released with `detection`, so such a command line means it.
    """
    keys = {argument.partition("=")[0].lstrip("+~") for argument in argv}
    means_detection = "fit.objective=detection" in argv or keys & {f"fit.{key}" for key in DETECTION_KEYS}
    chosen = "fit" in keys or "+sweep=temperature" in argv
    if "+experiment=dota05" not in argv or chosen or not means_detection:
        return [*argv]
    print("These fit.* options belong to fit=detection, so that objective fits the energy.")
    return ["fit=detection", *argv]
