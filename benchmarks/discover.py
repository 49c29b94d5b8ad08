"""The time that `discover` takes on each equation of the paper, completing the laws included."""

from sympy.core.cache import clear_cache
from timing import EXAMPLES, best

from mmcodegen import discover
from mmcodegen.spec.loading import load_spec

CASES = [
    ("pendulum", {}),
    ("damped_oscillator", {}),
    ("two_body", {}),
    ("lotka_volterra", {}),
    ("lorenz", {}),
    ("burgers", {}),
    ("kdv", {}),
    ("kdv", {"order": 2, "explicit": 1}),
    ("shallow_water", {}),
]


def measure(example: str, options: dict[str, int]) -> tuple[int, float]:
    problem = load_spec(EXAMPLES / f"{example}.py").problem

    def search() -> int:
        clear_cache()  # a repeat must not profit from the one before
        return len(discover(problem, **options))

    return search(), best(search, repeats=3)[0]


def main() -> None:
    print("| Equation | Arguments | Laws | Seconds |\n|---|---|---|---|")
    for example, options in CASES:
        count, seconds = measure(example, options)
        arguments = ", ".join(f"{name}={value}" for name, value in options.items())
        print(f"| {example} | {arguments or 'defaults'} | {count} | {seconds:.2f} |")


if __name__ == "__main__":
    main()
