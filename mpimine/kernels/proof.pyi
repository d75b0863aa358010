from typing import Any

import numpy as np

Array = np.ndarray[Any, np.dtype[Any]]

class BoxSearch:
    is_finished: bool
    def load(self, codes: list[Array], sizes: list[int], are_sets: list[bool], classes: Array, sums: Array) -> None: ...
    def push(self, node: Array) -> None: ...
    def pop(self) -> Array | None: ...
    def run(
        self, least: tuple[int, int, int], better: tuple[int, int, int], tie_box: Array | None, work: int
    ) -> Array | None: ...
