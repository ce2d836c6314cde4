from contextlib import contextmanager
from pathlib import Path

import h5py

from thzcal._store.seal import put_seal


@contextmanager
def edited_run(path):
    """A finished run, open for changes that thzcal will then take for its own."""
    with h5py.File(path, "r+") as file:
        yield file
        version = int(file.attrs["format_version"])
    with Path(path).open("r+b") as file:
        put_seal(file, version, None)
