"""Noisy cases with known costs. docs/method/validation.md gives their sources."""

from support import scenario


def noise(followers, leaders=None, /, **more):
    sigmas = {"followers": followers, "leaders": followers if leaders is None else leaders}
    return {
        name: {"noise": {"sigma": sigma}} | more.get(name, {}) for name, sigma in sigmas.items()
    }


def case(name, size=None):
    if name == "test1":
        return scenario(size=size, record={"low": -2, "high": 2}, **noise(0.2, 0.3))
    if name.startswith("noisy"):
        return scenario(name, leaders={"samples": size or 1})
    walls = {"kind": "reflecting", "high": 1.4 if name == "test2" else 1}
    return scenario(name, size, boundary=walls, **noise(0.15))


#: Without control, and the exact optimum (test1) or the best cost known.
COSTS = {
    "test1": (1.45943, 1.03695),
    "test2": (8.99, 8.12),
    "test3a": (0.6702, 0.5631),
    "test3b": (0.2706, 0.2703),
    "noisy_sznajd": (10.119, 0.914),
    "noisy_hk": (3.289, 0.5212),
}
#: Of Albi, Caliari, Calzola and Cassini's code.
PUBLISHED = {"noisy_sznajd": 0.9354, "noisy_hk": 0.5354}
