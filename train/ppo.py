"""Train PPO and compare it with the optimisers; the same as `farenv train ppo`. See --help."""

import sys

from train.cli import main

if __name__ == "__main__":
    sys.exit(main(["train", "ppo", *sys.argv[1:]]))
