"""Upper bounds on the Schmidt ranks of an exact trajectory, whatever it draws."""

from fastmpo.compiler.pure.line.choices import Choice

UNBOUNDED = 2**62


class Bonds:
    """Follows a shot's steps. Bond j is left of site j.

    A gate multiplies a rank by its own operator Schmidt rank at most. The ranks on the two sides of
    a site differ by its dimension at most, and are equal if it is entangled with nothing.
    """

    def __init__(self, num_sites: int, dim: int, chi: int) -> None:
        self._dim, self._chi = dim, chi
        self._ranks = [1] * (num_sites + 1)
        self._states = [1] * num_sites  # 1 for a site that is entangled with nothing
        self.largest = 1
        self.capacities = [1] * (num_sites + 1)
        self.limits: list[int] = []
        self.blocks: list[tuple[int, int, int, int]] = []
        self.widest: set[tuple[int, int, int]] = set()

    def entangle(self, place: int, choice: Choice) -> None:
        if max(choice.ranks) > 1:
            self._states[place : place + choice.width] = [self._dim] * choice.width
            for bond, rank in enumerate(choice.ranks, place + 1):
                self._ranks[bond] = min(self._ranks[bond] * rank, UNBOUNDED)
            self._tighten(place, place + choice.width)

    def swap(self, place: int) -> None:
        states = self._states
        states[place], states[place + 1] = states[place + 1], states[place]
        growth = states[place] * states[place + 1]
        self._ranks[place + 1] = min(self._ranks[place + 1] * growth, UNBOUNDED)
        self._tighten(place, place + 2)

    def collapse(self, place: int) -> None:
        self._states[place] = 1
        self._tighten(place, place + 1)

    def split(self, place: int, width: int) -> None:
        """A step ends here, and its inner bonds are made anew."""
        stop, chi, held = place + width, self._chi, self.capacities
        inner = self._ranks[place + 1 : stop]
        self.largest = max([self.largest, *inner])
        # A bond that a measurement has lowered stays as large as it was until the centre passes.
        self.widest.update((held[place], k, held[place + k]) for k in range(2, width + 1))
        for bond, rank in enumerate(inner, place + 1):
            held[bond] = max(held[bond], min(rank, chi))
            self.limits.append(held[bond])
        left, middle, right = self._ranks[place], max(inner, default=1), self._ranks[stop]
        self.blocks.append((min(left, chi), width, min(middle, chi), min(right, chi)))

    def _tighten(self, first: int, stop: int) -> None:
        """After a change to these sites. It spreads outwards for as long as it lowers a rank."""
        ranks, states = self._ranks, self._states
        for site in range(first, len(states)):
            if ranks[site + 1] > ranks[site] * states[site]:
                ranks[site + 1] = ranks[site] * states[site]
            elif site >= stop - 1:
                break
        for site in range(stop - 1, -1, -1):
            if ranks[site] > ranks[site + 1] * states[site]:
                ranks[site] = ranks[site + 1] * states[site]
            elif site <= first:
                break
