"""One set of checks that every model passes, against a sum over all hidden paths."""
