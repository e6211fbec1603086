"""The guarantee that robots keep their clearance from each other, from shapes and from walls.

A robot may be sent a twist only if it could still stop within the floor that is its own. Nothing
here finds a way round anything: that is the job of `navigation`, on which safety does not depend.

The guarantee assumes that:

- each robot's pose is right to `config.POSE_TOLERANCE_M`, and all poses are in one frame;
- each base stays within its `vehicles.response.Envelope`;
- the robots have the same fleet file, begin clear of each other, and have heard each other once;
- two robots that both hear the leader do not stay deaf to each other for `lost_after`.

Beacons may be lost or late. A foreign robot, which leads, has no radius or is driven by hand,
promises nothing: the others avoid where it was last heard, and cannot keep it from hitting them.

Read the files in this order:

    config           the sizes, distances and timeouts that come from the fleet file
    stopping_region  where a base can still get to if it is sent zero from now on
    obstacles        what stands still, and the bound that each sets to a robot's motion
    beacon           what robots tell each other, and the line that divides the floor between two
    peers            which lines a robot must obey when beacons are lost or late
    limiter          the rule that keeps the stopping region within all bounds
    filter           all of these, joined for one robot

All distances are between centres of bases: a body's radius and the clearance are added to the
things that it must avoid.
"""
