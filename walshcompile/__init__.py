"""Compile noise-filtering qubit gates for real hardware, and verify what they deliver.

Units are SI throughout: seconds, radians and radians per second. The public names are listed in
`__init__.pyi`, and load on first use.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
