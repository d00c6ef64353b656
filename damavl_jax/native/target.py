"""A processor to compile for."""

from typing import Any, NamedTuple


class Target(NamedTuple):
    triple: str
    cpu: str
    features: str  # such as "+avx2,+fma"

    @property
    def architecture(self) -> str:
        return self.triple.split("-")[0].replace("arm64", "aarch64")

    @property
    def windows(self) -> bool:
        return "windows" in self.triple.split("-")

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
        model = {}
        if self.windows:
            # The C library and the stack probe may lie anywhere, so every address has 64 bits.
            model = {"codemodel": "large", "reloc": "static"}
        elif self.architecture == "x86_64" and "linux" in self.triple.split("-"):
            # Constants near the code take one instruction less to reach, and no register.
            model = {"codemodel": "small", "reloc": "pic"}
        return {"cpu": self.cpu, "features": features, "opt": 2, "jit": True, **model}
