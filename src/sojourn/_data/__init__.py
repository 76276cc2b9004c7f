"""One way in: arrays, frames, files, chunks and Dask all become `Sequences`, held by a `Dataset`."""
