"""Choosing where torch computes."""

import torch


def choose_device(name: str) -> torch.device:
    """ "auto" prefers CUDA, then the CPU. MPS has no double precision, so it is used only when asked for."""
    available = {"cuda": torch.cuda.is_available(), "cpu": True, "mps": torch.backends.mps.is_available()}
    if name == "auto":
        return torch.device("cuda" if available["cuda"] else "cpu")
    if name not in available:
        raise ValueError(f"Unknown device '{name}'. Choose from: auto, cpu, cuda, mps.")
    if not available[name]:
        raise ValueError(f"torch finds no {name} device here. Use --device cpu, or install a torch built for it.")
    return torch.device(name)
