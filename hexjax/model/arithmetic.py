from hexjax.tracing.arithmetic import check_arithmetic  # noqa: F401
