"""The numerical tolerances of all solvers, each with its meaning and its reason.

All but `SOLVER` and `TIGHT` are shares of the size of the terms that they are compared with, so
they mean the same in any units.
"""

#: What a sum of doubles may lose to rounding: about 1e-16 a term, with room for a factorisation.
ROUNDING = 1e-12
#: A difference that can change no answer, but is clear of rounding. Iterations stop here, so that
#: their result is well within `ACCURACY`.
NEGLIGIBLE = 1e-9
#: The gap at which a search over integers, or a cutting-plane method on a tree, has ended.
CLOSED_GAP = 1e-8
#: An answer whose optimality conditions hold this well is the optimum. The simplex method
#: reaches it with ease on a well-scaled program, and so a miss is a sign of trouble.
ACCURACY = 1e-7
#: The same for an interior-point or first-order solver, which stops short of a vertex.
AGREEMENT = 1e-6
#: A violation this large is no solver's error, and a gain this large is worth a step.
CLEAR = 1e-4
#: The gap that is enough for a starting point, and the error beyond which an answer is of no use.
ROUGH = 1e-3

#: HiGHS's default for how far a row, a bound or a reduced cost may be off, in the units it is given.
SOLVER = 1e-7
#: The least that HiGHS and Clarabel can be asked for in place of that.
TIGHT = 1e-10

#: A bound this large is seldom meant to bind, and at it a double has no digits left for `SOLVER`.
HUGE_BOUND = 1e8
#: HiGHS takes any larger number for infinite.
INFINITE = 1e20
#: What stands for 0 in a divisor.
TINY = 1e-300
