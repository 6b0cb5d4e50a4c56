# The explicit half of a stage for the intensities, and the flux of moments that they carry.

from koral._core.directions.sphere cimport (
    MEAN_XX, Azimuth, Cells, Means, Ring, RingSums, Sphere, add_first_moments, add_to_ring,
    clear_means, first_moments, has_part, lane_of, no_sums, place_of, widen_means,
)
from koral._core.directions.turning cimport Turning, start_turning, turn_in_mu, turn_in_psi
from koral._core.directions.upwind cimport Change, add_flow, upwind
from koral._core.lanes.floats cimport (
    MOST_LANES, PARTS, ask_for, choice, each, fetch, first_lanes, greater, muladd, narrowed, number,
    numbers, put_where, quotient,
)
from koral._core.lanes.simd cimport LANES, lanes_between, reciprocal, splat, store
from koral._core.lanes.vectors cimport FourVector, store_four_where
from koral._core.model cimport (
    CENTRE_FRAME, LANE, MOST_AZIMUTHS, ROW, SHELL, Mesh, Setup, face_frame, intensity_flux_at,
)
from koral._core.physics.metric cimport Frame, face_normal, frame_at, momentum_from_frame


cdef extern from *:
    const double MOST_OUTFLOW "0.9"  # the sum of a direction's Courant numbers is held to this


cdef struct Stream:  # result = keep result + (1 - keep) (source + dt L)
    const number* source
    number* result
    double dt
    double keep
    int last_shell


cdef struct Face:  # light crosses it with dx/dt = drift + along mu + across s (cos or sin) psi
    numbers drift
    numbers along
    numbers across
    numbers reach  # the Courant number for each unit of that speed
    numbers flux[<int>MEAN_XX]  # the means of dx/dt I and of dx/dt I n


cdef inline Frame frame_of_face(
    const Setup* setup, int axis, int side, int shell, int lane
) noexcept nogil:
    return frame_at(
        setup, face_frame(axis), shell + side * (axis == SHELL), lane + side * (axis == LANE)
    )


cdef inline void start_face(
    Face* face, const Setup* setup, int axis, int side, Cells at, double dt
) noexcept nogil:
    cdef double wide[4][<int>MOST_LANES]
    cdef Frame frame, centre
    cdef FourVector normal
    cdef int part
    for part in range(PARTS):
        frame = frame_of_face(setup, axis, side, at.shell, lane_of(at, part))
        centre = frame_at(setup, CENTRE_FRAME, at.shell, lane_of(at, part))
        normal = face_normal(&frame, setup.mesh.direction[axis])
        store(&wide[0][part * LANES], normal.t)
        store(&wide[1][part * LANES], normal.space.x)
        store(&wide[2][part * LANES], normal.space.y + normal.space.z)  # one of them is zero
        store(
            &wide[3][part * LANES],
            (dt / setup.mesh.spacing[axis]) * frame.volume * reciprocal(centre.volume),
        )
    face.drift, face.along, face.across = narrowed(wide[0]), narrowed(wide[1]), narrowed(wide[2])
    face.reach = narrowed(wide[3])
    clear_means(face.flux, MEAN_XX)


cdef inline void cross_faces(
    Face* faces, const Sphere* sphere, const Ring* ring, long stride, int direction,
    const number* source, Change* changes,
) noexcept nogil:
    """The lower and the upper one along an axis, for the directions of a ring."""
    cdef numbers mu = each(ring.mu), s = each(ring.sine)
    cdef numbers lower_mean = muladd(faces[0].along, mu, faces[0].drift)
    cdef numbers upper_mean = muladd(faces[1].along, mu, faces[1].drift)
    cdef numbers lower_swing = s * faces[0].across, upper_swing = s * faces[1].across
    cdef numbers lower_reach = faces[0].reach, upper_reach = faces[1].reach
    cdef numbers before, own, after, wave, lower, upper, on_lower, on_upper
    cdef RingSums lower_sums = no_sums(), upper_sums = no_sums()
    cdef const Azimuth* at
    cdef int azimuth, count = sphere.azimuth_count
    cdef long width = sphere.width
    for azimuth in range(count):
        at = &sphere.azimuths[azimuth]
        wave = each(at.sine if direction == 2 else at.cosine)
        lower, upper = muladd(lower_swing, wave, lower_mean), muladd(upper_swing, wave, upper_mean)
        before, own, after = fetch(source - stride), fetch(source), fetch(source + stride)
        on_lower = upwind(lower, fetch(source - 2 * stride), before, own, after, True)
        on_upper = upwind(upper, before, own, after, fetch(source + 2 * stride), True)
        add_flow(
            &changes[azimuth], own, lower_reach * lower, on_lower, upper_reach * upper, on_upper
        )
        add_to_ring(&lower_sums, at, lower * on_lower)
        add_to_ring(&upper_sums, at, upper * on_upper)
        source += width
    add_first_moments(faces[0].flux, ring, lower_sums)
    add_first_moments(faces[1].flux, ring, upper_sums)


cdef inline void store_flux(
    const Face* face, const Setup* setup, const Sphere* sphere, int axis, int side, Cells at
) noexcept nogil:
    """That of the moments. Along the lanes, only the last cell gives its upper face."""
    cdef Means means
    cdef Frame frame
    cdef int part, lane, first = at.stop - 1 if side and axis == LANE else 0
    widen_means(&means, face.flux, MEAN_XX)
    for part in range(PARTS):
        if not has_part(at, part):
            break
        lane = lane_of(at, part)
        frame = frame_of_face(setup, axis, side, at.shell, lane)
        store_four_where(
            lanes_between(lane, first, at.stop),
            intensity_flux_at(
                setup, axis, at.shell + side * (axis == SHELL), at.row + side * (axis == ROW),
                lane + side * (axis == LANE),
            ),
            setup.mesh.width,
            momentum_from_frame(
                &frame, sphere.unit * frame.volume, first_moments(&means, part), splat(0.0)
            ),
        )


cdef inline void apply_changes(
    const Sphere* sphere, const Stream* job, choice lanes, const Change* changes, long place,
    long upcoming,
) noexcept nogil:
    """Beside the axis light would turn by more than an azimuth. Slowing it there spares the time
    step, and in vacuum moves no steady state.
    """
    cdef numbers value, most = each(MOST_OUTFLOW), faintest = each(sphere.faintest)
    cdef numbers keep = each(job.keep)
    cdef const number* source = job.source + place
    cdef number* result = job.result + place
    cdef const number* next_source = job.source + upcoming + 2 * sphere.stride[0]
    cdef const number* next_result = job.result + upcoming
    cdef bint keeps = job.keep != 0
    cdef int azimuth, count = sphere.azimuth_count
    cdef long width = sphere.width
    for azimuth in range(count):
        ask_for(next_source + azimuth * PARTS * LANES)
        ask_for(next_result + azimuth * PARTS * LANES)
        value = greater(muladd(
            changes[azimuth].gain, quotient(most, greater(changes[azimuth].outflow, most)),
            fetch(source + azimuth * width),
        ), faintest)
        if keeps:
            value = muladd(keep, fetch(result + azimuth * width) - value, value)
        put_where(lanes, result + azimuth * width, value)


cdef inline bint is_last(const Mesh* mesh, const Stream* job, int axis, Cells at) noexcept nogil:
    if axis == SHELL:
        return at.shell == job.last_shell
    if axis == ROW:
        return at.row == mesh.stop[axis] - 1
    return at.lane + PARTS * LANES >= at.stop


cdef inline void stream_cells(
    const Setup* setup, const Sphere* sphere, const Stream* job, Cells at
) noexcept nogil:
    """A face's flux has the same bits from either side, so the cells share nothing."""
    cdef const Mesh* mesh = &setup.mesh
    cdef Face faces[3][2]
    cdef Turning turning
    cdef Change changes[<int>MOST_AZIMUTHS]
    cdef int axis, side, ring, azimuth, count = sphere.azimuth_count
    cdef long place = place_of(sphere, at), lanes_before = at.lane - mesh.first[<int>LANE]
    # Each vector asks the cache for its share of the next row, in the order of the storage.
    cdef long upcoming = place + sphere.stride[1] + lanes_before * (sphere.ring_count * count - 1)
    for axis in range(3):
        for side in range(2 * (mesh.direction[axis] >= 0)):
            start_face(&faces[axis][side], setup, axis, side, at, job.dt)
    if mesh.curved:
        start_turning(&turning, setup, sphere, at, job.dt)
    for ring in range(sphere.ring_count):
        if mesh.curved:
            turn_in_mu(&turning, sphere, ring, job.source + place, changes)
            turn_in_psi(&turning, sphere, ring, job.source + place, changes)
        else:
            for azimuth in range(count):
                changes[azimuth].gain = changes[azimuth].outflow = each(0)
        for axis in range(3):
            if mesh.direction[axis] >= 0:
                cross_faces(
                    faces[axis], sphere, &sphere.rings[ring], sphere.stride[axis],
                    mesh.direction[axis], job.source + place, changes,
                )
        apply_changes(sphere, job, first_lanes(at.stop - at.lane), changes, place, upcoming)
        place += count * sphere.width
        upcoming += count * PARTS * LANES
    for axis in range(3):
        if mesh.direction[axis] >= 0:
            for side in range(1 + is_last(mesh, job, axis, at)):
                store_flux(&faces[axis][side], setup, sphere, axis, side, at)
