"""What one drone remembers. Gaps and phase speeds count in the direction of flight."""

import numpy as np

AHEAD, BEHIND = 0, 1
HARMONICS = 4

MEMORY = np.dtype(
    [
        ("clock", "f8"),  # s since it became active; 0 until then
        ("late", "?"),  # it has seen itself inactive, so it joins a ring that already turns
        ("merged", "?"),  # it has reached the curve
        ("lossy", "?"),  # it has missed a message since the first silence
        ("timed", "?"),  # its estimate of the delay is final
        ("heard", "?"),  # a second message has come from either neighbour
        # The link, by AHEAD and BEHIND.
        ("message", "f4", 2),  # the last phases received
        ("neighbor", "f8", 2),  # those phases, carried forward while no news comes
        ("stale", "f8", 2),  # s without news
        ("gap", "f8", 2),  # rad, corrected for the delay; negative if the two have changed places
        ("kept", "f8", 2),  # rad, the gap that it defends
        ("neighbor_speed", "f8", 2),
        ("silence", "f8"),  # s for which the first messages stood
        ("delay", "f8"),  # s, the estimated age of a fresh message
        ("fit", "f8", 2),  # its numerator and denominator in least squares
        # The reference: a point in the plane of one phase.
        ("phase", "f8"),
        ("speed", "f8"),  # rad/s
        ("base", "f8"),  # rad/s, the part of it that all drones share
        ("slip", "f8"),  # measured phase less `phase`, smoothed
        ("momentum", "f8"),  # rad/s
        ("queuing", "f8"),  # rad/s by which a slow leader holds it back, smoothed
        ("mean_gap", "f8"),  # rad, smoothed
        ("quiet", "f8"),  # s since that last changed
        ("offset", "f8", 2),  # m from the curve: outward and along the normal
        ("approach", "f8", 2),  # m/s, the offset's own motion
        ("lever", "f8"),  # m that the plane advances here per radian
        ("room", "f8"),  # 0 to 1, smoothed: how freely it may move within its plane
        ("caution", "f8"),  # 1 to 0: how much margin it asks for
        ("pace", "f8"),  # the share of the vehicle's nominal ability that it finds
        # The vehicle's model.
        ("position", "f8", 3),
        ("velocity", "f8", 3),
        ("command", "f8", 3),  # its last setpoint
        ("climb", "f8"),  # m, its integrator in z
        ("trail", "f8", 3),  # how far the vehicle is behind it, through latency
        # Feedback.
        ("residual", "f8", 3),  # the measured position less the model's
        ("change", "f8", 3),  # of the residual, over the last step
        ("variance", "f8"),  # of the position noise on one axis
        ("noise", "f8"),  # its root
        ("miss", "f8"),  # m², the residual's recent mean square without the noise
        ("integral", "f8", 3),
        ("notch", "f8", (2, 2)),  # the filter's state in x and y
        ("push", "f8", 3),
        ("setpoint", "f8", 3),
        ("target", "f8", 3),  # where the reference is
        ("aim", "f8", 3),  # target + horizon × its velocity
        ("ripple", "f8", (3, HARMONICS, 2)),  # m, the learned correction by axis, harmonic, cosine and sine
        ("waves", "f8", (HARMONICS, 2)),  # those cosines and sines at `phase`
    ],
    align=True,
)
