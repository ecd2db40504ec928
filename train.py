"""The same as `pp-ebm train`; `python train.py --help` lists the options."""

import sys

from pp_ebm.cli.main import main

if __name__ == "__main__":
    main(["train", *sys.argv[1:]])
