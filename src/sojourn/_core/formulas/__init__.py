"""Parameters that depend on named covariates: text → terms → design matrix → linear predictor, and its M-step."""
