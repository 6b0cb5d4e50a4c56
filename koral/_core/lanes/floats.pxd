# The vector in which intensities are worked on. Its precision is chosen when it is compiled.
#
# As with `real`, Cython believes that it is a double. Every constant must go through `each`.

cdef extern from "floats.h" nogil:
    enum: PARTS  # the vectors of `real` that cover as many cells
    ctypedef double number
    ctypedef double numbers
    ctypedef long choice

    numbers fetch "floats_load" (const number* source)
    void put "floats_store" (number* target, numbers x)
    void ask_for "floats_prefetch" (const number* line)
    numbers each "floats_splat" (number x)
    numbers narrowed "floats_narrow" (const double* source)
    void widen "floats_widen" (double* target, numbers x)

    choice below "floats_less" (numbers a, numbers b)
    choice first_lanes "floats_first" (int count)
    numbers either "floats_select" (choice lanes, numbers chosen, numbers otherwise)
    numbers lesser "floats_min" (numbers a, numbers b)  # b if either is NaN, like greater
    numbers greater "floats_max" (numbers a, numbers b)
    numbers muladd "floats_fused" (numbers a, numbers b, numbers c)
    numbers quotient "floats_quotient" (numbers a, numbers b)


cdef enum:
    MOST_LANES = 16


cdef inline void put_where(choice lanes, number* target, numbers x) noexcept nogil:
    put(target, either(lanes, x, fetch(target)))
