"""`python -m agents.gradient_tuning` tunes the `gradient` control."""

from scripts.shipping.gradient_rule import main

if __name__ == "__main__":
    main()
