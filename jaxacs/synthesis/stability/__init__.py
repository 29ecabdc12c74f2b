"""The margins of a linear sampled loop, in real arithmetic and plain loops, so that the kernel works out many at once.

A search, which has no derivative, finds the frequency and the motion that decide each margin. The margin's slope then
follows from first-order perturbation of that one motion.
"""
