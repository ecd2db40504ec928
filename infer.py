"""The same as `pp-ebm infer`; `python infer.py --help` lists the options."""

import sys

from pp_ebm.cli.main import main

if __name__ == "__main__":
    main(["infer", *sys.argv[1:]])
