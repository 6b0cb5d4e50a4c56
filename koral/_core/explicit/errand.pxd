# What a sweep of the transport is to do, and how it hands a shell to the options' terms.

from libc.string cimport memset

from koral._core.explicit.planes cimport EXTINCTION_RATE, Memory
from koral._core.explicit.walking cimport Draft, Update, Walk, covers
from koral._core.lanes.simd cimport stored
from koral._core.model cimport SHELL, Centres, Mesh, Term, offset_of
from koral._core.work_stealing cimport Run

cdef enum:
    MOST_TERMS = 16
    GEOMETRY = 1  # who writes a source first
    TERMS = 2


cdef struct Terms:
    void* each[<int>MOST_TERMS]
    int count
    int first_plane  # of their own, among those of all terms


cdef struct Errand:
    const double* primitives
    Update update
    Draft draft
    Memory memory
    const double* troubles
    void* finder
    Terms terms  # those that the finder does not have
    const unsigned char* sourced  # for each variable, zero or the first to write its source
    double dt
    bint counted
    void* follow_up


cdef struct Walker:  # one thread
    const Errand* errand
    Run* run
    int first  # the first shell of its present run
    void* room  # for the finder
    double following  # the seconds that it has spent on the follow-up


cdef inline Walker* walker_of(const Walk* at) noexcept nogil:
    return <Walker*>at.job


cdef inline const Errand* errand_of(const Walk* at) noexcept nogil:
    return walker_of(at).errand


cdef inline Terms terms_from(tuple terms, int first_plane) except *:
    if len(terms) > MOST_TERMS:
        raise ValueError("There is no room for so many terms.")
    cdef Terms found
    memset(&found, 0, sizeof(found))
    found.count, found.first_plane = len(terms), first_plane
    for index in range(found.count):
        found.each[index] = <void*><Term?>terms[index]
    return found


cdef inline double* extinction_of(const Walk* at) noexcept nogil:
    return at.this.speeds + EXTINCTION_RATE * at.setup.mesh.width


cdef inline void clear_sources(const Walk* at, stored* sources) noexcept nogil:
    """Those to which only terms add."""
    cdef const Mesh* mesh = &at.setup.mesh
    cdef int variable, row
    for variable in range(mesh.variables):
        if errand_of(at).sourced[variable] == TERMS:
            for row in range(mesh.rows):
                memset(
                    sources + offset_of(mesh, 0, row, 0) + variable * mesh.width, 0,
                    mesh.width * sizeof(stored),
                )


cdef inline void add_at_centres(
    const Terms* terms, const Walk* at, bint inside, const stored* primitives, stored* sources,
    stored* planes,
) noexcept nogil:
    cdef const Errand* errand = errand_of(at)
    cdef int term
    for term in range(terms.count):
        (<Term>terms.each[term]).at_centres(Centres(
            at.shell, primitives, extinction_of(at), errand.dt, inside, errand.counted and inside,
            errand.update.weight * covers(&errand.update, at.shell), sources,
            planes + (terms.first_plane + term) * at.setup.mesh.stride[<int>SHELL],
        ))


cdef inline void add_at_faces(
    const Terms* terms, const Walk* at, int axis, const stored* primitives, const stored* planes,
    const stored* planes_below, stored* fluxes,
) noexcept nogil:
    """`planes_below` are the terms' own in the shell before."""
    if not (at.inside or axis == SHELL):
        return
    if axis != SHELL:
        planes_below = planes - at.setup.mesh.stride[axis]
    cdef long own
    cdef int term
    for term in range(terms.count):
        own = (terms.first_plane + term) * at.setup.mesh.stride[<int>SHELL]
        (<Term>terms.each[term]).at_faces(
            primitives, axis, at.shell, planes_below + own, planes + own, fluxes
        )
