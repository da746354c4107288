"""`python train.py --config configs/synthetic.yaml`, the same as `permsvar train`."""

from permsvar.cli.main import command

if __name__ == "__main__":
    command("train")
