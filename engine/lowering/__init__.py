"""The one lowering: from ordinary Python over records to flat functions over five buffers.

Lowered code is run once, with a `Term` in place of each number that only a path knows. What does not depend
on a Term (the model's trees, an estimator's options) is thereby evaluated away, and what does is written
down. Such code may use any Python on known values. On Terms it may use arithmetic, `if`, `while`, `for` over
a range or an array, calls, and `raise` of a `Fault`. It must not keep a Term in a list or an ordinary
attribute beyond the branch that made it; a `Box` or a record's field serves for that.
"""
