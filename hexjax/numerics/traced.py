from hexjax.tracing.traced import Traced  # noqa: F401
