"""Train SAC and compare it with the optimisers; the same as `farenv train sac`. See --help."""

import sys

from train.cli import main

if __name__ == "__main__":
    sys.exit(main(["train", "sac", *sys.argv[1:]]))
