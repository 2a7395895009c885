"""`python -m agents.gradient_tuning` tunes the `gradient` control."""

from agents.rules.gradient_tuning import main

if __name__ == "__main__":
    main()
