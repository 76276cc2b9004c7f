"""Switching chains with long memory, and the pairwise chain with continuous observations."""

from sojourn._switching.chain import SwitchingChain
from sojourn._switching.pairwise import GaussianPairwiseChain

__all__ = ["GaussianPairwiseChain", "SwitchingChain"]
