"""The branch flows that one power flow and a batch of them both offer."""

from typing import TYPE_CHECKING

import numpy as np

from gridlane._arrays import Complexes, Floats
from gridlane._grid.network import Network


class BranchFlows:
    """For a result of L branches, and of S scenarios if it is a batch."""

    if TYPE_CHECKING:
        network: Network

        @property
        def _branch_powers(self) -> tuple[Complexes, Complexes]: ...

    @property
    def p_from(self) -> Floats:
        """(L,) or (S, L) MW into each branch at its *from* end."""
        return self._branch_powers[0].real

    @property
    def q_from(self) -> Floats:
        """(L,) or (S, L) Mvar into each branch at its *from* end."""
        return self._branch_powers[0].imag

    @property
    def p_to(self) -> Floats:
        """(L,) or (S, L) MW into each branch at its *to* end."""
        return self._branch_powers[1].real

    @property
    def q_to(self) -> Floats:
        """(L,) or (S, L) Mvar into each branch at its *to* end."""
        return self._branch_powers[1].imag

    @property
    def branch_losses_mw(self) -> Floats:
        """(L,) or (S, L) MW lost in each branch."""
        return self.p_from + self.p_to

    @property
    def loading_percent(self) -> Floats:
        """(L,) or (S, L) MVA at a branch's busier end, in percent of its rating, or NaN."""
        s_from, s_to = self._branch_powers
        rating = np.where(self.network.rating_mva > 0.0, self.network.rating_mva, np.nan)
        loading: Floats = 100.0 * np.maximum(abs(s_from), abs(s_to)) / rating
        return loading
