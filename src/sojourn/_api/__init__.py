"""The front that users call: the model classes with their verbs, `fit`, `select` and `load`."""
