"""Describe an NVIDIA card to XLA, which can then compile for it with no GPU, driver or libraries.

It needs the `deviceless` extra, and JAX_PLATFORMS=cpu, so that the plug-in skips its CUDA checks.
"""

from typing import Any, NamedTuple

from jax.experimental import topologies


class Card(NamedTuple):
    capability: tuple[int, int]
    multiprocessors: int
    threads: int  # for each multiprocessor
    float32_units: int  # for each multiprocessor
    gigahertz: float
    gigabytes: int
    gigabytes_a_second: int
    cache_megabytes: int
    shared_kilobytes: int  # for each multiprocessor


# The A100's and the H100's figures agree with XLA's own. The T4's are unchecked.
CARDS = {
    "A100": Card((8, 0), 108, 2048, 64, 1.41, 40, 1555, 40, 164),
    "H100": Card((9, 0), 132, 2048, 128, 1.98, 80, 3352, 50, 228),
    "T4": Card((7, 5), 40, 1024, 64, 1.59, 15, 320, 4, 64),
}


def device(name: str) -> Any:
    """A device that can be compiled for, but cannot run anything."""
    card = CARDS[name]
    major, minor = card.capability
    description = f"""
    platform_name: "CUDA" device_description_str: "{name}"
    dnn_version_info {{ major: 9 minor: 10 }}
    gpu_device_info {{
      cuda_compute_capability {{ major: {major} minor: {minor} }}
      core_count: {card.multiprocessors} threads_per_core_limit: {card.threads}
      fpus_per_core: {card.float32_units} clock_rate_ghz: {card.gigahertz}
      device_memory_size: {card.gigabytes << 30}
      memory_bandwidth: {card.gigabytes_a_second * 10**9}
      l2_cache_size: {card.cache_megabytes << 20}
      shared_memory_per_core: {card.shared_kilobytes << 10}
      shared_memory_per_block: 49152
      shared_memory_per_block_optin: {(card.shared_kilobytes - 1) << 10}
      threads_per_block_limit: 1024 threads_per_warp: 32
      block_dim_limit_x: {2**31 - 1} block_dim_limit_y: 65535 block_dim_limit_z: 65535
      driver_version: "12.9.0" runtime_version: "12.9.0" compile_time_toolkit_version: "12.9.0"
      registers_per_core_limit: 65536 registers_per_block_limit: 65536
    }}"""
    topology = topologies.get_topology_desc(
        "gpu", "cuda", target_config=description, topology="1x1x1"
    )
    return topology.devices[0]
