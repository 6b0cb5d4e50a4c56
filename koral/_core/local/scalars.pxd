# The recovery of the plain scalars that a fluid carries. Their primitives are per unit of it.

from koral._core.lanes.simd cimport load, mask, positive, real, reciprocal, select, store_where
from koral._core.model cimport Group


cdef inline void recover_scalars(
    Group scalars, long width, real carrier, mask lanes, const double* conserved,
    const double* guess, double* primitives,
) noexcept nogil:
    """`carrier` is the fluid's density times the volume. A drained cell keeps its last values."""
    cdef int variable
    cdef long slot
    for variable in range(scalars.first, scalars.stop):
        slot = variable * width
        store_where(lanes, primitives + slot, select(
            positive(carrier), load(conserved + slot) * reciprocal(carrier), load(guess + slot)
        ))
