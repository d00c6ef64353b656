"""A processor to compile for."""

import sys
from typing import Any, NamedTuple


class Target(NamedTuple):
    triple: str
    cpu: str
    features: str  # such as "+avx2,+fma"

    @property
    def architecture(self) -> str:
        return self.triple.split("-")[0].replace("arm64", "aarch64")

    @property
    def lanes(self) -> int:
        return 16 if "+avx512vl" in self.features.split(",") else 8

    @property
    def fused(self) -> bool:
        return self.architecture == "aarch64" or "+fma" in self.features.split(",")

    @property
    def options(self) -> dict[str, Any]:
        """The arguments of llvmlite's `create_target_machine`. There is one level of optimising."""
        # AMD's SSE4a has no AVX encoding. Amid AVX code, one such shuffle costs hundreds of cycles.
        features = self.features.replace("+sse4a", "-sse4a")
        # Constants near the code take one instruction less to reach, and no register.
        near = self.architecture == "x86_64" and sys.platform == "linux"
        model = {"codemodel": "small", "reloc": "pic"} if near else {}
        return {"cpu": self.cpu, "features": features, "opt": 2, "jit": True, **model}
