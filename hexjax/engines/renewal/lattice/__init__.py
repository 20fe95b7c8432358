"""The renewal equation on equal panels, where it is a convolution.

Survival in a stay from `s` to `t` is `S(t - s) B(t) / B(s)`, with `S` from the hazards on the state
clock and `B` from those on the model clock. So with entries divided by `B`, what a panel sends to a
later one depends only on the gap between them, and each law is read once along one axis.

`catalogue` lists the distinct parts of all strategies, `mesh` says where laws are read, `kernels`
turns stays into blocks between panels, `waves` passes people through them, and `totals` prices the
result. Known values stay in NumPy throughout, so `trial` can try lattices without compiling them.
"""
