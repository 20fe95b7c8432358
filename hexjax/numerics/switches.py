from hexjax.tracing.switches import Pointwise, pointwise  # noqa: F401
