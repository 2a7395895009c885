"""The path under which exported SB3 zips name their policy classes. It must stay."""

from agents.networks.structured import StructuredPPOPolicy, StructuredSACPolicy

__all__ = ["StructuredPPOPolicy", "StructuredSACPolicy"]
