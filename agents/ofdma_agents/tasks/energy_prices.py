"""The price of energy by dynamic programming, on a Markov chain of the channel's quality."""

import numpy as np

_SPENDS_LEFT = np.geomspace(1e-3, 1e3, 121)  # the grid of the energy left ÷ the slots left, in even splits


class EnergyPrices:
    """The marginal value of energy, by the slots left, the channel's state and the energy left.

    Utility is concave in power, so a slot spends until its marginal utility meets the expected marginal value of what
    it leaves. At any price, the energy in hand is then what the slot uses + what is left at that price. This gives each
    slot's prices from the next one's with no search, and is known as the endogenous grid method.

    Args:
        spends: (S,) increasing, in even splits.
        slopes: (Q, S) the marginal utility at each spend, in each state.
        transitions: (Q, Q) from a state to the next slot's.
        n_slots: how far ahead to plan. With more slots left, prices are those of so many.
    """

    def __init__(self, spends: np.ndarray, slopes: np.ndarray, transitions: np.ndarray, n_slots: int) -> None:
        log_slopes = np.log(np.maximum(slopes, 1e-100))
        table = [np.array([np.interp(np.log(_SPENDS_LEFT), np.log(spends), one) for one in log_slopes])]
        for slots_left in range(2, n_slots + 1):
            kept, prices = (slots_left - 1) * _SPENDS_LEFT, []
            for own, of_kept in zip(log_slopes, np.log(transitions @ np.exp(table[-1])), strict=True):
                # Above the price of the least that can be kept, the slot uses all there is.
                is_dearer = own > of_kept[0]
                in_hand = np.append(spends[is_dearer], kept + np.interp(-of_kept, -own, spends, left=0.0))
                at = np.append(own[is_dearer], of_kept)
                prices.append(np.interp(np.log(slots_left * _SPENDS_LEFT), np.log(in_hand), at))
            table.append(np.array(prices))
        self._log_prices = np.array(table)

    def at(self, slots_left: np.ndarray, state: np.ndarray, spend_left: np.ndarray) -> np.ndarray:
        """For B situations. A state may lie between two, and `spend_left` is the energy ÷ the slots, in even splits."""
        from scipy.ndimage import map_coordinates

        column = np.interp(np.log(np.maximum(spend_left, 1e-300)), np.log(_SPENDS_LEFT), np.arange(len(_SPENDS_LEFT)))
        return np.exp(map_coordinates(self._log_prices, [slots_left - 1, state, column], order=1, mode="nearest"))
