"""The generation loop that reactive power planning and meter placement share."""

from gridlane._genetic.loop import Breeding, Evolution, Genes, evolve, random_generator

__all__ = ["Breeding", "Evolution", "Genes", "evolve", "random_generator"]
