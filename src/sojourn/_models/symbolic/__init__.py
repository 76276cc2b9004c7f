"""Double chains, pairwise chains and D-BMAPs."""
