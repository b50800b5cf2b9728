"""Which conductors make up each matrix row, and which rows make up a three-phase circuit."""

from dataclasses import dataclass

import numpy as np

from gridlane._arrays import Complexes, Floats, Ints
from gridlane._lines.geometry import Geometry

_LAYER_NAMES = ("core", "sheath", "armour")


@dataclass(frozen=True, eq=False)
class Rows:
    labels: tuple[str, ...]
    incidence: Floats  #: (conductors, n): 1 where a conductor belongs to a row
    ranks: Ints  #: (n,) 0 for an overhead phase or a core, 1 for a sheath, and so on outwards

    @classmethod
    def of(cls, geometry: Geometry) -> "Rows":
        layers = [
            (number, rank)
            for number, cable in enumerate(geometry.cable, 1)
            for rank in range(sum(layer.conducts for layer in cable.layer))
        ]
        ranks = np.array([rank for _, rank in layers] or [0] * len(geometry.conductor))
        if None in geometry.phases:
            labels = [f"cable {number} {_layer_name(rank)}" for number, rank in layers]
            return cls(tuple(labels), np.eye(len(layers)), ranks)
        phases = sorted({phase for phase in geometry.phases if phase})
        belongs = np.equal.outer(np.array(geometry.phases), phases)
        innermost = np.array([ranks[members].min() for members in belongs.T])
        return cls(tuple(f"phase {phase}" for phase in phases), belongs.astype(float), innermost)

    def reduced(self, primitive: Complexes) -> Complexes:
        """Bundling and Kron's reduction in one step: (Bᵀ M⁻¹ B)⁻¹."""
        if self.incidence.shape[0] == self.incidence.shape[1]:
            order = self.incidence.argmax(axis=0)
            return primitive[..., order[:, None], order]
        return inverse(self.summed(inverse(primitive)))

    def summed(self, admittance: Complexes) -> Complexes:
        """Bᵀ M B."""
        return np.asarray(self.incidence.T @ admittance @ self.incidence, complex)

    def circuits(self, rank: int = 0) -> Ints:
        """(circuits, 3): the rows of one rank, in threes; none if they do not divide so."""
        rows = np.flatnonzero(self.ranks == rank)
        return rows[: 0 if rows.size % 3 else None].reshape(-1, 3)

    def can_transpose(self) -> bool:
        count = len(self.circuits())
        return count > 0 and all(len(self.circuits(rank)) == count for rank in set(self.ranks))

    def averaged(self, matrices: Complexes) -> Complexes:
        """The mean over every order of each circuit's phases; sheaths move with their cores."""
        groups = [
            (circuit, rows)
            for rank in np.unique(self.ranks)
            for circuit, rows in enumerate(self.circuits(rank))
        ]
        mean = np.empty_like(matrices)
        for circuit, rows in groups:
            for other, columns in groups:
                block = matrices[..., rows[:, None], columns]
                if circuit == other:
                    mutual = block[..., ~np.eye(3, dtype=bool)].mean(axis=-1)
                    mean[..., rows[:, None], columns] = mutual[..., None, None]
                    mean[..., rows, columns] = block[..., range(3), range(3)].mean(
                        -1, keepdims=True
                    )
                else:
                    mean[..., rows[:, None], columns] = block.mean(axis=(-2, -1), keepdims=True)
        return mean


def inverse(matrices: Complexes) -> Complexes:
    return np.linalg.inv(matrices).astype(np.complex128, copy=False)


def _layer_name(rank: int) -> str:
    return _LAYER_NAMES[rank] if rank < len(_LAYER_NAMES) else f"conductor {rank + 1}"
