"""The Hydra configs, which ship in the wheel as `pp_ebm.configs`."""
