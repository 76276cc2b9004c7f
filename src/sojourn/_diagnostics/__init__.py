"""Set a model against data: residuals, stays and paths drawn from the posterior."""
