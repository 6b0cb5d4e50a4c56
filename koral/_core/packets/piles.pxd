# Packets outside the lanes: those that wait for their turn, and those that have escaped.

from libc.stdlib cimport realloc

from koral._core.lanes.simd cimport LANES, real
from koral._core.packets.packet cimport Packet


cdef struct Pile:
    double* packets  # one after the other
    long count
    long room
    bint is_full  # since there was no more memory


cdef inline int packet_size() noexcept nogil:
    return sizeof(Packet) // sizeof(real)


cdef inline void push(Pile* pile, const Packet* packet, int lane) noexcept nogil:
    cdef double* larger
    cdef int field
    if pile.count == pile.room:
        larger = <double*>realloc(
            pile.packets, (2 * pile.room + 1024) * packet_size() * sizeof(double)
        )
        if larger == NULL:
            pile.is_full = True
            return
        pile.packets, pile.room = larger, 2 * pile.room + 1024
    for field in range(packet_size()):
        pile.packets[pile.count * packet_size() + field] = (
            (<const double*>packet)[field * LANES + lane]
        )
    pile.count += 1


cdef inline void pop(Pile* pile, Packet* packet, int lane) noexcept nogil:
    cdef int field
    pile.count -= 1
    for field in range(packet_size()):
        (<double*>packet)[field * LANES + lane] = pile.packets[pile.count * packet_size() + field]
