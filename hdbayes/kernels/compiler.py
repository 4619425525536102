"""Options of XLA for programs that take longer to compile than to run."""

from typing import Any

import jax

#: For ``jax.jit(compiler_options=...)`` of an outermost function. On a CPU they halve the time to
#: compile a loop of many small operations, and slow it by about a sixth. They rest on a code
#: generator that later releases of JAX retire, and XLA refuses options that it does not know.
QUICK_COMPILATION: dict[str, Any] = (
    {
        "xla_cpu_use_fusion_emitters": False,
        "xla_backend_optimization_level": 1,
        "xla_cpu_parallel_codegen_split_count": 1,
    }
    if jax.__version_info__ < (0, 11)
    else {}
)
