"""`python train.py --config configs/synthetic.yaml`, the same as `permsvar train`."""

import sys

from permsvar.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))
