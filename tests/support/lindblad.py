"""Master equations whose answers are known: from QuTiP, from free fermions, and in closed form."""

from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

import fastmpo

RAISING = np.array([[0, 1], [0, 0]])  # σ⁺ = |0⟩⟨1|
Z = np.diag([1, -1])


class Case(NamedTuple):
    model: fastmpo.Lindbladian
    times: Any  # None for the steady state
    observables: list
    exact: np.ndarray
    initial: Any = None

    def solve(self, **options):
        if self.times is None:
            return fastmpo.steady_state(self.model, self.observables, **options)
        options["initial"] = self.initial
        return fastmpo.evolve(self.model, self.times, self.observables, **options)


def current(site):
    return f"2 X{site} Y{site + 1} - 2 Y{site} X{site + 1}"


def xxz(count, delta, bias=1.0, rate=1.0, dephasing=0.0):
    """The chain between two baths of opposite bias."""
    bonds = [f"X{j} X{j + 1} + Y{j} Y{j + 1} + {delta} Z{j} Z{j + 1}" for j in range(count - 1)]
    more, less = (np.sqrt(rate * (1 + sign * bias) / 2) for sign in (1, -1))
    jumps = [(more * RAISING, 0), (less * RAISING.T, 0)]
    jumps += [(less * RAISING, count - 1), (more * RAISING.T, count - 1)]
    jumps += [(np.sqrt(dephasing) * Z, site) for site in range(count)]
    return fastmpo.Lindbladian(count, bonds, jumps)


def dephased_xx(count, bias, rate, dephasing):
    """Žnidarič's current, which is the same on every bond."""
    exact = 16 * bias / (rate + 16 / rate + 4 * dephasing * (count - 1))
    model = xxz(count, 0, bias, rate, dephasing)
    return Case(model, None, [current(0), current(count // 2 - 1)], np.array([exact] * 2))


def driven_xxz(count, delta):
    """Prosen's current and ⟨Z1⟩ at full bias."""
    known = {
        (4, 1): (0.84458290, 0.05555556),
        (20, 1): (0.17788155, 0.80883636),
        (20, 0.5): (0.90125349, 0.05839692),
        (50, 0.5): (0.90124980, 0.05840533),
    }
    observables = [current(count // 2 - 1), "Z1"]
    return Case(xxz(count, delta), None, observables, np.array(known[count, delta]))


def by_qutip(count, dim, hamiltonian, jumps, observables, times):
    """Each operator is (matrix, sites), or that paired with a function."""
    import qutip

    def whole(part):
        if callable(part[1]):
            return qutip.QobjEvo([whole(part[0]), lambda t: part[1](t)])
        sites = np.atleast_1d(part[1]).tolist()
        small = qutip.Qobj(part[0], dims=[[dim] * len(sites)] * 2).to("csr")
        return qutip.expand_operator(small, [dim] * count, sites)

    first, *others = map(whole, hamiltonian)
    total, losses = sum(others, first), [*map(whole, jumps)]
    if times is None:
        state = qutip.steadystate(total, losses, sparse=False)
        exact = [qutip.expect(whole(each), state) for each in observables]
    else:
        options = {"atol": 1e-11, "rtol": 1e-10, "max_step": 0.02, "nsteps": 10**6}
        start = qutip.basis([dim] * count, [0] * count)
        asked = [*map(whole, observables)]
        found = qutip.mesolve(total, start, [0, *times], losses, e_ops=asked, options=options)
        exact = np.transpose(found.expect)[1:]
    model = fastmpo.Lindbladian(count, hamiltonian, jumps, dim=dim)
    return Case(model, times, observables, np.real(exact))


def random_drive(rng):
    start, width, frequency = rng.uniform(0.1, 1), rng.uniform(0.1, 0.8), rng.uniform(0.5, 8)
    shapes = [
        lambda t: np.cos(frequency * t),
        lambda t: 2 * np.exp(-(((t - start) / width) ** 2)),
        lambda t: 1.5 * (start < t < start + width),
        lambda t: min(t / start, 1.0),
    ]
    return shapes[rng.integers(len(shapes))]


def random_model(rng, count, dim=2, *, steady=False, damping=None):
    """A chain with fields, one distant coupling, jumps on one and two sites, and drives."""

    def matrix(width):
        found = rng.normal(size=(dim**width, dim**width, 2)) @ [1, 1j]
        return found / np.linalg.norm(found, 2)

    def hermitian(width):
        found = matrix(width)
        return (found + found.conj().T) / np.linalg.norm(found + found.conj().T, 2)

    def pair():
        return rng.choice(count, 2, replace=False).tolist()

    root = np.sqrt(damping or 10 ** rng.uniform(-1.2 if steady else -2, 0.3))
    hamiltonian = [(rng.uniform(0.3, 2) * hermitian(2), (j, j + 1)) for j in range(count - 1)]
    hamiltonian += [(hermitian(1), site) for site in range(count)] + [(hermitian(2) / 2, pair())]
    jumps = [(root * matrix(1), site) for site in range(count) if rng.random() < 0.7]
    jumps += [(root * matrix(2), pair())]
    observables = [(hermitian(1), count // 2), (hermitian(2), pair())]
    if steady:
        return by_qutip(count, dim, hamiltonian, jumps, observables, None)
    if rng.random() < 0.7:
        hamiltonian += [((hermitian(2), pair()), random_drive(rng))]
        jumps += [((root * matrix(1), 0), random_drive(rng))]
    times = np.sort(rng.uniform(0.3, 4, rng.choice([1, 2, 10]))).tolist()
    return by_qutip(count, dim, hamiltonian, jumps, observables, times)


def free_fermions(rng, count, *, steady=False, latest=2.5):
    """A disordered XX chain with end baths and dephasing: ⟨c†ⱼ cₖ⟩ has a closed equation."""
    hops, fields = rng.uniform(0.6, 1, count - 1), rng.uniform(-0.4, 0.4, count)
    dephasing = rng.uniform(0.02, 0.3)
    gain, loss = np.zeros((2, count))
    gain[[0, -1]], loss[[0, -1]] = rng.uniform(0.1, 2, (2, 2))
    middle, drive = count // 2, (lambda t: 0.0) if steady else random_drive(rng)
    hamiltonian = [{f"X{j} X{j + 1}": w, f"Y{j} Y{j + 1}": w} for j, w in enumerate(hops)]
    hamiltonian += [{f"Z{j}": w for j, w in enumerate(fields)}]
    hamiltonian += [] if steady else [(f"Z{middle}", drive)]
    jumps = [(np.sqrt(dephasing) * Z, j) for j in range(count)]
    jumps += [(np.sqrt(gain[j]) * RAISING, j) for j in (0, count - 1)]
    jumps += [(np.sqrt(loss[j]) * RAISING.T, j) for j in (0, count - 1)]
    decay = np.add.outer(gain + loss, gain + loss) / 2 + 4 * dephasing * (1 - np.eye(count))

    def change(time, flat):
        energies = fields + drive(time) * np.eye(count)[middle]
        single = 2 * (np.diag(hops, 1) + np.diag(hops, -1) + np.diag(energies))
        pairs = flat.reshape(count, count)
        return (1j * (single @ pairs - pairs @ single) - decay * pairs + np.diag(gain)).ravel()

    levels = rng.integers(0, 2, count)
    times = None if steady else np.sort(rng.uniform(0.5, latest, rng.choice([1, 2]))).tolist()
    if steady:
        source = change(0, np.zeros(count**2))
        linear = np.array([change(0, unit) - source for unit in np.eye(count**2)]).T
        pairs = np.linalg.solve(linear, -source).reshape(count, count)
    else:
        start, fine = np.diag(1.0 + 0j - levels).ravel(), {"rtol": 1e-9, "atol": 1e-11}
        found = solve_ivp(change, (0, times[-1]), start, t_eval=times, max_step=0.02, **fine)
        pairs = found.y.T.reshape(-1, count, count)
    exact = [2 * pairs[..., middle, middle].real - 1, -8 * pairs[..., middle - 1, middle].imag]
    model, initial = fastmpo.Lindbladian(count, hamiltonian, jumps), fastmpo.MPO.product(levels)
    return Case(model, times, [f"Z{middle}", current(middle - 1)], np.transpose(exact), initial)
