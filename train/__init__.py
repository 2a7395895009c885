"""What a person runs: training, comparisons, sweeps and the `farenv` command."""

import lazy_loader

# Importing numpy here would slow `farenv --help`.
__getattr__, __dir__, __all__ = lazy_loader.attach(
    __name__,
    submod_attrs={
        "learning.config": ["TrainConfig"],
        "learning.runs": ["resume", "train"],
        "studies.results": ["load_study"],
        "studies.running": ["compare", "solve", "sweep"],
    },
)
