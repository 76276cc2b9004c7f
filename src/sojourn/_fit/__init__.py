"""Fitting: the EM loop, starts, selection and uncertainty."""
