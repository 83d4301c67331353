"""Maximum-likelihood phylogenetics for codons, proteins and DNA.

The names in `__init__.pyi` are the public interface; everything in the subpackages may change.
Each is imported on first use, so that `import mlphylo` and `mlphylo --help` are quick.
"""

import logging

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

logging.getLogger(__name__).addHandler(logging.NullHandler())
